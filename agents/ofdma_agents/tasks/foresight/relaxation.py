"""What a task must offer, for its bound to charge for foresight."""

import abc
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ofdma_agents.tasks.foresight.prices import Penalty, why_no_prices
from ofdma_gym.simulation.loop import Simulation
from ofdma_gym.simulation.played import Streams
from ofdma_gym.simulation.world import World

# It starts these episodes, plays the baseline for so many slots, and yields after each.
Rollout = Callable[[Simulation, Sequence[Streams], int], Iterator[Any]]
# It runs a function on each episode's index and stacked slots, as `Scoring.for_each_episode` does.
ForEachEpisode = Callable[[Sequence[Any], Callable[[int, Any], float]], np.ndarray]


class Episodes(NamedTuple):
    """The first `n_slots` of B episodes."""

    batch: Simulation
    streams: Sequence[Streams]
    n_slots: int


class Relaxation(abc.ABC):
    """A task's dual, with prices that are martingales whatever the penalty that moves them."""

    baseline: str  # the agent whose credit is the control variate. The stronger it is, the less noise is left.
    updates: ClassVar[int]  # of a fit
    learning_rate: ClassVar[float]

    def why_no_bound(self, simulation: Simulation) -> str:
        """A reason, if the proof does not hold there."""
        return why_no_prices(simulation)

    def advice(self) -> str:
        """For a user who might fit a penalty."""
        return "Fit one with --fit-penalty (fit_penalty=True)"

    @abc.abstractmethod
    def blank(self) -> dict[str, np.ndarray]:
        """The penalty that a fit starts from. Its prices never move."""

    @abc.abstractmethod
    def losses(self, world: World, weights: Penalty, updates: int, rollout: Rollout) -> Iterator[Any]:
        """For each update, a tensor whose gradient in the weights is that of the bound on some training episodes."""

    @abc.abstractmethod
    def bounds(self, episodes: Episodes, penalty: Penalty, rollout: Rollout, for_each: ForEachEpisode) -> np.ndarray:
        """A value for each episode, less the baseline's credit. Their mean bounds every causal policy's mean return."""
