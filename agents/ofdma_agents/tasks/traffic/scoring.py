"""How the traffic task is scored."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np

from ofdma_agents.base.agent import Agent, Situation
from ofdma_agents.base.tally import Meter
from ofdma_agents.storage.remembered import remembered
from ofdma_agents.tasks.scheduler import matched
from ofdma_agents.tasks.scoring import Bounds, Scoring, replayed_slots
from ofdma_agents.tasks.traffic.backlog import backlog_in
from ofdma_agents.tasks.traffic.episode import episode_of
from ofdma_agents.tasks.traffic.lookahead import Lookahead
from ofdma_agents.tasks.traffic.proofs import bound_and_plan
from ofdma_agents.tasks.traffic.rules import DSRA, RULES, EqualPower
from ofdma_agents.tasks.traffic.tally import TrafficMeter
from ofdma_gym.simulation.played import Streams
from ofdma_gym.tasks.traffic.task import TrafficTask


class TrafficScoring(Scoring):
    task: TrafficTask
    agents: ClassVar[dict[str, type[Agent]]] = {
        **RULES,
        "lookahead": Lookahead,
        "equal-power": EqualPower,
        "dsra": DSRA,
    }

    def _baselines(self) -> Sequence[str]:
        return "lookahead", *RULES

    def _references(self) -> list[str]:
        return ["dsra", "equal-power"]

    @property
    def _follows_outcomes(self) -> bool:
        return self.simulation.settings.reward != "expected" or bool(self.simulation.csi.outcome_delay)

    @property
    def has_bound(self) -> bool:
        """Where the queues follow the true channel, a lucky episode could beat the bound."""
        return super().has_bound and not self._follows_outcomes

    def bounds(
        self, slots: Sequence[Any], script: Any, progress: Callable[[float], None] | None = None, is_tight: bool = True
    ) -> Bounds:
        def prove(index: int, own: Any) -> tuple[float, ...]:
            return remembered(
                bound_and_plan, episode_of(self.oracle, own, len(slots), self.task, script, index), is_tight
            )

        return Bounds(*self.for_each_episode(slots, prove, progress).T / self.task.n_subchannels)

    def replayed_bounds(
        self, streams: Sequence[Streams], lengths: np.ndarray, perfect_csi: bool, progress: Callable[[float], None]
    ) -> Bounds:
        slots = list(replayed_slots(self.simulation, streams, lengths.max(), perfect_csi))
        return self.bounds(slots, self.task.script, progress, is_tight=not perfect_csi)

    def meters(self, n_episodes: int) -> list[Meter]:
        return [TrafficMeter(n_episodes, self.task)]

    def notes(self) -> list[str]:
        unbounded = "Here the queues follow the true channel. Scores are what they delivered, with no bound."
        return [unbounded] if self._follows_outcomes else super().notes()

    def weighted_allocation(self, situation: Situation, weights: np.ndarray, budgets: np.ndarray) -> np.ndarray:
        """As the classic rules allocate, with weight × value as each user's priority."""
        backlog, slots = backlog_in(situation), self.oracle.slots_in(situation)
        rates, is_whole = self.oracle.rates(slots, budgets, backlog.total), self.task.rules.whole_packets
        return matched(self.oracle, slots, budgets, rates, weights * backlog.value, backlog.total, is_whole)
