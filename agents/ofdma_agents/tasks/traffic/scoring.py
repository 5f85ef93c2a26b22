"""How the traffic task is scored."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, cast

import numpy as np

from ofdma_agents.agent import Agent, Situation
from ofdma_agents.scoring.remembered import remembered
from ofdma_agents.scoring.tally import Tally
from ofdma_agents.scoring.task import Bounds, Scoring, replayed_slots
from ofdma_agents.tasks.traffic.backlog import backlog_in
from ofdma_agents.tasks.traffic.episode import episode_of
from ofdma_agents.tasks.traffic.lookahead import Lookahead
from ofdma_agents.tasks.traffic.matching import at_equal_power, even_rates, match
from ofdma_agents.tasks.traffic.proofs import bound_and_plan
from ofdma_agents.tasks.traffic.rules import DSRA, RULES, EqualPower
from ofdma_agents.tasks.traffic.tally import TrafficTally
from ofdma_gym.kernels.model import Model
from ofdma_gym.simulation.batch import Simulation, Streams
from ofdma_gym.tasks.traffic.task import TrafficTask


class TrafficScoring(Scoring):
    agents: ClassVar[dict[str, type[Agent]]] = {
        **RULES,
        "lookahead": Lookahead,
        "equal-power": EqualPower,
        "dsra": DSRA,
    }
    baselines = ("lookahead", *RULES)
    policies: ClassVar[dict[str, str]] = {"queues": "ofdma_agents.sb3.queues:QueuePolicy"}

    @property
    def _task(self) -> TrafficTask:
        return cast(TrafficTask, self.simulation.task)

    @property
    def has_bound(self) -> bool:
        """In another reward mode the queues follow the true channel, and a lucky episode could beat the bound."""
        return self.simulation.settings.reward == "expected" and not self.simulation.changes_beliefs

    def bounds(self, slots: Sequence[Model], script: Any) -> Bounds:
        return self._proven(slots, script, is_tight=True, progress=lambda done: None)

    def replayed_bounds(
        self,
        batch: Simulation,
        streams: Sequence[Streams],
        lengths: np.ndarray,
        perfect_csi: bool,
        progress: Callable[[float], None],
    ) -> Bounds:
        slots = list(replayed_slots(batch, streams, lengths.max(), perfect_csi))
        return self._proven(slots, batch.task.script, not perfect_csi, progress)

    def _proven(self, slots: Sequence[Model], script: Any, is_tight: bool, progress: Callable[[float], None]) -> Bounds:
        task, finished = self._task, itertools.count(1)

        def prove(index: int, model: Model) -> tuple[float, ...]:
            episode = episode_of(model, task.power, script, index, task.rules, task.unit_bits)
            result = remembered(bound_and_plan, episode, is_tight)
            progress(next(finished) / len(slots[0].mean))
            return result

        upper, plan = self.for_each_episode(slots, prove).T / task.n_subchannels
        return Bounds(upper, plan)

    def standard_agents(self) -> list[str]:
        return [*self.baselines, "dsra", "equal-power", "random"]

    def new_tally(self, n_episodes: int) -> Tally:
        return TrafficTally(n_episodes, self._task)

    def notes(self) -> list[str]:
        if (reward := self.simulation.settings.reward) == "expected":
            return []
        return [
            f"With reward={reward!r} the queues follow the true channel. Scores are what they delivered, with no bound."
        ]

    def weighted_allocation(self, situation: Situation, weights: np.ndarray, budgets: np.ndarray) -> np.ndarray:
        """As the classic rules allocate, with weight × value as each user's priority."""
        backlog = backlog_in(situation)
        rates = even_rates(situation.model, budgets, backlog.total)
        users = match(rates, weights * backlog.value, backlog.total, self._task.rules.whole_packets)
        return at_equal_power(users, situation.model, budgets)
