"""The fair task: its hindsight bound, and the classic schedulers."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from ofdma_agents._baselines import equal_power_to
from ofdma_agents.agent import Agent, Allocator, Situation
from ofdma_agents.batches import solve
from ofdma_agents.scoring.tally import Ratio
from ofdma_agents.scoring.task import Bounds, Scoring
from ofdma_agents.solvers._hindsight import solve_fair
from ofdma_agents.solvers.kernels.entry import DISCRETE, EQUAL_POWER
from ofdma_gym.kernels.model import Model
from ofdma_gym.kernels.slots import NATS_PER_UNIT


def _served(situation: Situation, epsilon: float) -> np.ndarray:
    """(B, K): ε + each user's goodput so far ÷ the horizon."""
    if (situation.state["served"] < 0).any():
        raise ValueError("the observation holds a negative state: a baseline needs it unnormalised")
    return epsilon * np.exp(NATS_PER_UNIT * situation.state["served"])


def _weighted(model: Model, totals: np.ndarray) -> Model:
    return model._replace(weights=(1 / totals)[:, None, :, None].copy())


class RoundRobin(Allocator):
    """Users take turns on each subchannel, at equal power, with the best MCS under the belief."""

    def _allocate(self, situation: Situation) -> np.ndarray:
        turns = situation.slots_left.astype(np.int64)[:, None] + np.arange(self._layout.n_subchannels)
        return equal_power_to(turns % self._layout.n_users, situation.model, situation.even_split)


class ProportionalFair(Allocator):
    """The classic rule: equal power, to the user with the most goodput ÷ (ε + its mean goodput so far)."""

    def _allocate(self, situation: Situation) -> np.ndarray:
        epsilon, horizon = self._simulation.task.keywords.epsilon, self._layout.horizon
        elapsed = np.maximum(horizon - situation.slots_left, 1)[:, None]
        averages = epsilon + (_served(situation, epsilon) - epsilon) * horizon / elapsed
        return solve(_weighted(situation.model, averages), situation.even_split, EQUAL_POWER).parts


class GradientDSRA(Allocator):
    """DSRA, with each user weighted by the objective's slope in its goodput."""

    def _allocate(self, situation: Situation) -> np.ndarray:
        served = _served(situation, self._simulation.task.keywords.epsilon)
        return solve(_weighted(situation.model, served), situation.even_split, DISCRETE).parts


class FairScoring(Scoring):
    agents: ClassVar[dict[str, type[Agent]]] = {
        "round-robin": RoundRobin,
        "proportional-fair": ProportionalFair,
        "gradient-dsra": GradientDSRA,
    }
    baselines = ("gradient-dsra", "proportional-fair", "round-robin")
    policies: ClassVar[dict[str, str]] = {"forecast": "ofdma_agents.sb3.forecast:ForecastPolicy"}

    @property
    def has_bound(self) -> bool:
        return not self.simulation.changes_beliefs

    def bounds(self, slots: Sequence[Model], script: Any) -> Bounds:
        task = self.simulation.task
        # Goodput is averaged over the full horizon. For an episode that was cut short, that is the same as a larger ε.
        epsilon = task.keywords.epsilon * task.settings.horizon / len(slots)
        budgets = np.full(len(slots), task.power)
        return Bounds(self.for_each_episode(slots, lambda _, episode: solve_fair(episode, budgets, epsilon).bound))

    def against_bound(self, returns: np.ndarray, bounds: np.ndarray) -> dict[str, Ratio]:
        """A share of a sum of logarithms would depend on ε, so the figure is a ratio of geometric means."""
        ratios = np.exp((returns - bounds) / self.simulation.layout.n_users)
        return {"geometric_mean_ratio": Ratio(ratios, np.ones(len(ratios)))}


SCORING = FairScoring
