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
from ofdma_agents.tasks.traffic.loaded import LoadedEDF
from ofdma_agents.tasks.traffic.lookahead import Lookahead
from ofdma_agents.tasks.traffic.luck import mean_bound, other_draws
from ofdma_agents.tasks.traffic.proofs import bound_and_plan
from ofdma_agents.tasks.traffic.relaxation import QueueRelaxation
from ofdma_agents.tasks.traffic.rules import DSRA, RULES, EqualPower, RoundRobin
from ofdma_agents.tasks.traffic.tally import TrafficMeter
from ofdma_agents.tasks.traffic.tracked import KalmanEDF
from ofdma_gym.simulation.loop import Simulation
from ofdma_gym.simulation.played import Streams
from ofdma_gym.tasks.traffic.task import TrafficTask


class TrafficScoring(Scoring):
    task: TrafficTask
    agents: ClassVar[dict[str, type[Agent]]] = {
        **RULES,
        "loaded-edf": LoadedEDF,
        "round-robin": RoundRobin,
        "lookahead": Lookahead,
        "kalman": KalmanEDF,
        "equal-power": EqualPower,
        "dsra": DSRA,
    }

    def __init__(self, simulation: Simulation, threads: int = 1) -> None:
        super().__init__(simulation, threads)
        self.holds_on_mean = simulation.settings.reward != "expected" or bool(simulation.csi.outcome_delay)

    def _baselines(self) -> Sequence[str]:
        return "kalman", "lookahead", "loaded-edf", *RULES, *["round-robin"] * bool(self.simulation.csi.outcome_delay)

    def _references(self) -> list[str]:
        return ["dsra", "equal-power"]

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
        slots = list(replayed_slots(self.simulation, streams, lengths.max(), perfect_csi, self.holds_on_mean))
        if not self.holds_on_mean:
            return self.bounds(slots, self.task.script, progress, is_tight=not perfect_csi)
        if perfect_csi or self.simulation.informed_slots is None:
            # The only luck left is that of decoding, which these prices do not foresee. The cuts do not survive it.
            return Bounds(self.bounds(slots, self.task.script, progress, is_tight=False).upper)
        others = other_draws(self.simulation, len(slots))

        def prove(index: int, own: Any) -> float:
            episode = episode_of(self.oracle, own, len(slots), self.task, self.task.script, index)
            return remembered(mean_bound, episode, self.oracle.stacked(others, index), len(others))[0]

        return Bounds(self.for_each_episode(slots, prove, progress) / self.task.n_subchannels)

    def relaxation(self) -> QueueRelaxation:
        return QueueRelaxation(self.oracle, self.task, self.holds_on_mean)

    def meters(self, n_episodes: int) -> list[Meter]:
        return [TrafficMeter(n_episodes, self.task)]

    def notes(self) -> list[str]:
        if self.holds_on_mean and self.has_bound and not self.simulation.link.has_exact_means:
            return ["The bound is that of perfect CSI, since this link's expected goodput is not the mean of outcomes."]
        return super().notes()

    def weighted_allocation(self, situation: Situation, weights: np.ndarray, budgets: np.ndarray) -> np.ndarray:
        """As the classic rules allocate, with weight × value as each user's priority."""
        backlog, slots = backlog_in(situation), self.oracle.slots_in(situation)
        rates, is_whole = self.oracle.rates(slots, budgets, backlog.total), self.task.rules.whole_packets
        return matched(self.oracle, slots, budgets, rates, weights * backlog.value, backlog.total, is_whole)
