"""Add up what an agent earned in each episode."""

import abc
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ofdma_gym import checks
from ofdma_gym.limits import MAX_MAGNITUDE
from ofdma_gym.simulation.loop import Simulation


class Ratio(NamedTuple):
    """A metric that is one sum over episodes divided by another. Each array has a term for each episode."""

    top: np.ndarray
    bottom: np.ndarray


class Meter(abc.ABC):
    """Gathers the metrics of a link, a kind of CSI or a task."""

    @abc.abstractmethod
    def add(self, episodes: slice, simulation: Simulation, counted: np.ndarray) -> None:
        """Count the slot that was just played, in those of the simulation's environments where `counted` is true."""

    @abc.abstractmethod
    def metrics(self) -> dict[str, Ratio | float | None]:
        """A ratio gets an interval. A plain number, such as a percentile, gets none."""


class SlotMeans(Meter):
    """The mean over slots of each number that `measure(task)` gives."""

    def __init__(self, n_episodes: int, measure: Callable[[Any], Mapping[str, np.ndarray]]) -> None:
        self._measure, self._sums = measure, dict[str, np.ndarray]()
        self._slots = np.zeros(n_episodes)

    def add(self, episodes: slice, simulation: Simulation, counted: np.ndarray) -> None:
        self._slots[episodes] += counted
        for name, value in self._measure(simulation.task).items():
            values = checks.real_array(f"the metric {name!r}", value, -MAX_MAGNITUDE)
            if values.shape != counted.shape:
                raise ValueError(f"the metric {name!r} needs a number for each environment, got shape {values.shape}")
            self._sums.setdefault(name, np.zeros_like(self._slots))[episodes] += values * counted

    def metrics(self) -> dict[str, Ratio | float | None]:
        return {name: Ratio(sums, self._slots) for name, sums in self._sums.items()}


class Tally(Meter):
    """Sums over the slots of each episode, per subchannel. They come from the simulation, whatever its reward mode."""

    def __init__(self, n_episodes: int, n_users: int, meters: Sequence[Meter]) -> None:
        self.utility = np.zeros(n_episodes)
        self.goodput_by_user = np.zeros((n_episodes, n_users))
        self.realized_goodput = np.zeros(n_episodes)
        self.seconds, self.decisions, self._meters = 0.0, 0, meters

    def add(self, episodes: slice, simulation: Simulation, counted: np.ndarray) -> None:
        link, played, scale = simulation.link, simulation.last_played, counted / simulation.layout.n_subchannels
        self.utility[episodes] += played.expected * counted
        self.goodput_by_user[episodes] += link.goodput(played.slots, played.parts) * scale[:, None]
        self.realized_goodput[episodes] += (
            link.goodput(simulation.knowing(played.channel), played.parts).sum(axis=1) * scale
        )
        for meter in self._meters:
            meter.add(episodes, simulation, counted)

    def metrics(self) -> dict[str, Ratio | float | None]:
        return {name: metric for meter in self._meters for name, metric in meter.metrics().items()}
