"""The base class of a link's oracle: all that a bound or a classic scheduler needs to know of a link."""

import abc
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ofdma_agents.base.agent import Agent, Situation
from ofdma_agents.base.tally import Meter
from ofdma_gym.kernels.cache import digest_of
from ofdma_gym.simulation.link import Link


class Answer(NamedTuple):
    """For B slots and U users. Amounts are summed over subchannels."""

    parts: np.ndarray  # (B, N, 2, 4) packed allocations
    earned: np.ndarray  # (B, U) each user's expected utility under them, before its weight
    worth: np.ndarray  # (B,) from `prove`, no allocation's Σ weight × utility is more


class Demand(NamedTuple):
    """What U users want of B slots."""

    priority: np.ndarray  # (B, U) the worth of a bit
    backlog: np.ndarray  # (B, U) no more bits are wanted
    whole_packets: bool  # whether the last few bits earn a whole packet


class Oracle(abc.ABC):
    """`slots` are the link's form of B problems. `weights` are (B|1, U) and at least 0, or None for all 1."""

    agents: ClassVar[Mapping[str, type[Agent]]] = {}  # that act on this link in any task
    names: ClassVar[
        Mapping[str, str]
    ] = {}  # on this link, of the tasks' agents that are named after the paper's solver
    baselines: ClassVar[tuple[str, ...]] = ()  # of those, the causal baselines of the slot task, strongest first
    search_proves: ClassVar[bool] = False  # whether `search` is `prove`. If not, a proof costs far more than a search.
    has_tuned_rates: ClassVar[bool] = False  # whether `rates` and `serve` rest on tuned constants
    is_textbook = False  # set it before they are first called, and they take the textbook's constants instead

    def __init__(self, link: Link, threads: int = 1) -> None:
        self.link, self.threads = link, threads

    @abc.abstractmethod
    def prove(self, slots: Any, weights: np.ndarray | None = None) -> Answer:
        """A good allocation for each slot, and a proven bound on the worth of all others."""

    def search(self, slots: Any, weights: np.ndarray | None = None) -> Answer:
        """The same in haste, for choosing weights. Unless `search_proves`, its worth is only that of its allocation."""
        parts = self.allocate(slots, weights)
        earned = self.link.earnings(slots, parts)
        return Answer(parts, earned, (earned if weights is None else weights * earned).sum(axis=1))

    @abc.abstractmethod
    def stacked(self, slots: Sequence[Any], index: int) -> Any:
        """The slot at this index of each batch, as one batch."""

    @abc.abstractmethod
    def slots_in(self, situation: Situation) -> Any:
        """What observations say of their slots."""

    @abc.abstractmethod
    def allocate(self, slots: Any, weights: np.ndarray | None, budgets: np.ndarray | None = None) -> np.ndarray:
        """Playable packed allocations, near the best for these weights. The link has default budgets."""

    @abc.abstractmethod
    def rates(self, slots: Any, budgets: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """(B, N, K) goodputs at an even share of the power. They may be left at 0 where the (B, U) `wanted` is 0."""

    @abc.abstractmethod
    def serve(self, slots: Any, budgets: np.ndarray, users: np.ndarray) -> np.ndarray:
        """Packed allocations that give the subchannels to these (B, N) users, or `IDLE`, with their best MCSs."""

    def load(self, slots: Any, budgets: np.ndarray, users: np.ndarray, demand: Demand) -> np.ndarray:
        """As `serve`, but a link whose power may vary moves it to where it meets the most of the demand."""
        return self.serve(slots, budgets, users)

    def fitted(self, slots: Any, parts: np.ndarray, backlog: np.ndarray) -> np.ndarray:
        """Those allocations, with the MCSs that deliver the most of the (B, U) backlogs, if a link can better them."""
        return parts

    @abc.abstractmethod
    def references(self) -> list[str]:
        """Of its agents, those that a score table shows after the baselines."""

    @property
    def why_no_bound(self) -> str:
        """A sentence, if the link is too large for `prove`."""
        return ""

    @property
    def default_slots(self) -> int:
        """How many `evaluate` scores."""
        return 2000

    @property
    def longest_episode(self) -> int | None:
        """How many slots of each episode are scored, where nothing carries over and that is fewer than it has."""
        return None

    def meters(self, n_episodes: int) -> list[Meter]:
        """For the metrics that only this link has."""
        return []

    def identity(self) -> tuple[Any, ...]:
        """All that an answer depends on but for its arguments, so that a bound can be kept on disk."""
        return digest_of(Path(type(self).prove.__code__.co_filename)), self.link.prior.power
