"""The best sets of groups and the best MCSs, on the very draws from the belief that the reward is a mean over."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ofdma_agents.base.agent import Agent, Situation
from ofdma_agents.base.tally import Meter
from ofdma_agents.links.nr.baselines import LocalSearch, MaxRate
from ofdma_agents.links.nr.estimates import BackedOff, GuessedDraws
from ofdma_agents.links.nr.throughput import ThroughputMeter
from ofdma_agents.links.oracle import Answer, Oracle
from ofdma_agents.solvers.batches import in_pieces
from ofdma_agents.solvers.blocks.oracle import MAX_SETS, Schedule, can_bound, search, solve
from ofdma_agents.solvers.hindsight import stack
from ofdma_gym.kernels.model import Model
from ofdma_gym.links.nr.actions import packed
from ofdma_gym.links.nr.link import NRLink
from ofdma_gym.links.nr.slots import BlockSlots

_MOST_GAINS = 2**12  # slots × groups × users whose draws are held at once


class NROracle(Oracle):
    """`prove` and `search` take the link's slots. An observation has no joint belief, so its slots are a `Model`."""

    link: NRLink
    agents: ClassVar[dict[str, type[Agent]]] = {
        "local-search": LocalSearch,
        "max-rate": MaxRate,
        "equal-power": MaxRate,
    }
    names: ClassVar[dict[str, str]] = {"dsra": "local-search", "gradient-dsra": "local-search"}
    baselines = ("local-search", "max-rate")
    has_tuned_rates = True

    def prove(self, slots: BlockSlots, weights: np.ndarray | None = None) -> Answer:
        if self.why_no_bound:
            raise ValueError(self.why_no_bound)
        return self._answer(solve, slots, weights)

    def search(self, slots: BlockSlots, weights: np.ndarray | None = None) -> Answer:
        return self._answer(search, slots, weights)

    def _answer(self, method: Callable[..., Schedule], slots: BlockSlots, weights: np.ndarray | None) -> Answer:
        link, n_slots = self.link, len(slots.model.mean)
        by_user = np.full((n_slots, link.n_users), 1.0 if weights is None else weights) * link.weights
        step = max(_MOST_GAINS // (link.n_subchannels * link.n_users), 1)

        def answer(piece: slice) -> list[Answer]:
            answers = []
            for start in range(piece.start, piece.stop, step):
                few = slice(start, min(start + step, piece.stop))
                found = method(link.carrier, link.sinr(slots.only(few)), by_user[few])
                parts, worth = packed(found.user, found.mcs, link.even_power), found.bound
                worth = found.value if worth is None else worth
                answers.append(Answer(parts, link.weights * found.bits / link.unit_bits, worth / link.unit_bits))
            return answers

        answers = [one for piece in in_pieces(answer, n_slots, self.threads) for one in piece]
        return Answer(*map(np.concatenate, zip(*answers, strict=True)))

    def stacked(self, slots: Sequence[BlockSlots], index: int) -> BlockSlots:
        own = [one.only(slice(index, index + 1)) for one in slots]
        joint = [one.modes for one in own if one.modes]
        modes: Any = tuple(map(np.concatenate, zip(*joint, strict=True))) or None
        return BlockSlots(stack([one.model for one in own]), modes, own[0].draws, np.hstack([one.now for one in own]))

    def slots_in(self, situation: Situation) -> Model:
        return situation.model

    @cached_property
    def estimate(self) -> BackedOff:
        return BackedOff(self.link, **BackedOff.textbook if self.is_textbook else {})

    @cached_property
    def _guess(self) -> GuessedDraws:
        return GuessedDraws(self.link)

    def allocate(self, slots: Model, weights: np.ndarray | None, budgets: np.ndarray | None = None) -> np.ndarray:
        return self._guess.allocate(slots, np.ones(1) if weights is None else weights)

    def rates(self, slots: Model, budgets: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        return self.estimate.rates(slots)

    def serve(self, slots: Model, budgets: np.ndarray, users: np.ndarray) -> np.ndarray:
        return self.estimate.serve(slots, users)

    def fitted(self, slots: Model, parts: np.ndarray, backlog: np.ndarray) -> np.ndarray:
        return self._guess.fitted(slots, parts, backlog)

    def references(self) -> list[str]:
        return ["max-rate"]

    @property
    def why_no_bound(self) -> str:
        n_groups = self.link.n_subchannels
        if self.link.asks_sionna:
            return "Sionna rounds each SINR to 0.1 dB, so it can pay a little more than the oracle's bound allows."
        if not can_bound(n_groups, self.link.n_users):
            return f"On {n_groups} groups, there is a bound only for up to {MAX_SETS >> n_groups:,} users."
        return ""

    @property
    def default_slots(self) -> int:
        return 1000

    def meters(self, n_episodes: int) -> list[Meter]:
        return [ThroughputMeter(n_episodes, self.link)]

    def identity(self) -> tuple[Any, ...]:
        link = self.link
        return *super().identity(), link.carrier.group_blocks, link.unit_bits, link.fading.basis
