"""The fair task: its hindsight bound, and the classic schedulers."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from ofdma_agents.base.agent import Agent, Situation
from ofdma_agents.base.intervals import Interval, estimate
from ofdma_agents.base.tally import Ratio
from ofdma_agents.links.oracle import Oracle
from ofdma_agents.solvers.hindsight import FAIR_GAP, fair_dual, solve_fair
from ofdma_agents.storage.remembered import remembered
from ofdma_agents.tasks.forecast import ForecastPF, served_in
from ofdma_agents.tasks.foresight.duals import FairDual
from ofdma_agents.tasks.scheduler import Filtered, Scheduler, SolverScheduler
from ofdma_agents.tasks.scoring import Scoring

_SEARCH_GAP = 1e-3  # for each user, where the oracle's search proves nothing and so only has to find good weights


class ProportionalFair(Scheduler):
    """The classic rule: equal power, to the user with the most goodput ÷ (ε + its mean goodput so far)."""

    has_textbook_form = True
    name = "proportional-fair"

    def priorities(self, situation: Situation) -> np.ndarray:
        epsilon, horizon = self._simulation.task.keywords.epsilon, self._layout.horizon
        elapsed = np.maximum(horizon - situation.slots_left, 1)[:, None]
        return 1 / (epsilon + (served_in(situation, epsilon) - epsilon) * horizon / elapsed)


class RoundRobin(ProportionalFair):
    """Users take turns on each subchannel, at equal power, with the best MCS for the estimate."""

    has_textbook_form = False
    name = "round-robin"

    def _schedule(self, situation: Situation, slots: Any) -> np.ndarray:
        turns = situation.slots_left.astype(np.int64)[:, None] + np.arange(self._layout.n_subchannels)
        return self.oracle.serve(slots, situation.even_split, turns % self._layout.n_users)


class GradientDSRA(SolverScheduler):
    """The link's solver, with each user weighted by the objective's slope in its goodput."""

    name = "local-search"

    def priorities(self, situation: Situation) -> np.ndarray:
        return 1 / served_in(situation, self._simulation.task.keywords.epsilon)


class KalmanGradient(Filtered, GradientDSRA):
    """The same, on a filter's belief."""


def _bound(oracle: Oracle, slots: Any, uses: int, n_users: int, epsilon: float) -> tuple[float]:
    """For an episode with so many `uses` of a subchannel."""

    def best_for(weights: np.ndarray) -> tuple[float, np.ndarray]:
        answer = oracle.search(slots, weights[None])
        return answer.worth.sum() / uses, answer.earned.sum(axis=0) / uses

    found = solve_fair(best_for, n_users, epsilon, FAIR_GAP if oracle.search_proves else _SEARCH_GAP * n_users)
    if oracle.search_proves:
        return (found.bound,)
    return fair_dual(found.tangent, oracle.prove(slots, found.tangent[None]).worth.sum() / uses, epsilon)[:1]


class FairScoring(Scoring):
    agents: ClassVar[dict[str, type[Agent]]] = {
        "round-robin": RoundRobin,
        "proportional-fair": ProportionalFair,
        "gradient-dsra": GradientDSRA,
        "forecast-pf": ForecastPF,
        "kalman": KalmanGradient,
    }

    def _baselines(self) -> Sequence[str]:
        return list(self.agents)[::-1]

    def bound(self, slots: Any, n_slots: int, index: int, script: Any) -> float:
        # Goodput is averaged over the full horizon. For an episode that was cut short, that is the same as a larger ε.
        epsilon = self.task.keywords.epsilon * self.task.settings.horizon / n_slots
        problem = self.oracle, slots, n_slots * self.task.n_subchannels, self.task.n_users, epsilon
        return (_bound(*problem) if self.oracle.search_proves else remembered(_bound, *problem))[0]

    def against_bound(self, returns: np.ndarray, bounds: np.ndarray) -> dict[str, Ratio]:
        """A share of a sum of logarithms would depend on ε, so the metric is a ratio of geometric means."""
        ratios = np.exp((returns - bounds) / self.task.n_users)
        return {"geometric_mean_ratio": Ratio(ratios, np.ones(len(ratios)))}

    def against_mean_bound(self, returns: np.ndarray, bounds: np.ndarray) -> tuple[float | None, Interval | None]:
        """The logarithms are averaged first, since luck would raise a mean of ratios."""
        mean, interval = estimate(Ratio(returns - bounds, np.full(len(returns), self.task.n_users)))
        return math.exp(mean or 0.0), interval and (math.exp(interval[0]), math.exp(interval[1]))

    def relaxation(self) -> FairDual:
        return FairDual(self.oracle, self.task.keywords.epsilon, self.task.settings.horizon * self.task.n_subchannels)
