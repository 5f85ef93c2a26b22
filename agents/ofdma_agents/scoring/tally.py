"""Add up what an agent earned in each episode."""

from typing import NamedTuple

import numpy as np

from ofdma_gym.kernels.slots import earnings
from ofdma_gym.simulation.batch import Simulation
from ofdma_gym.slot import goodput_model


class Ratio(NamedTuple):
    """A figure that is one sum over episodes divided by another. Each array has a term for each episode."""

    top: np.ndarray
    bottom: np.ndarray


class Tally:
    """Sums over the slots of each episode, per subchannel. They come from the simulation, whatever its reward mode."""

    def __init__(self, n_episodes: int, n_users: int) -> None:
        self.utility = np.zeros(n_episodes)
        self.goodput_by_user = np.zeros((n_episodes, n_users))
        self.realized_goodput = np.zeros(n_episodes)
        self.seconds, self.decisions = 0.0, 0

    def add(self, episodes: slice, simulation: Simulation, counted: np.ndarray) -> None:
        """Count the slot that was just played, in those of the simulation's environments where `counted` is true."""
        played, scale = simulation.last_played, counted / simulation.layout.n_subchannels
        self.utility[episodes] += played.expected * counted
        self.goodput_by_user[episodes] += simulation.goodput_by_user(played) * counted[:, None]
        truth = goodput_model(simulation.truth_for(played.channel, played.parts))
        self.realized_goodput[episodes] += earnings(truth, played.parts).sum(axis=1) * scale

    def figures(self) -> dict[str, Ratio | float | None]:
        """The task's own figures. A ratio gets an interval. A plain number, such as a percentile, gets none."""
        return {}
