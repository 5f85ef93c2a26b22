"""The base class of what a scheduler makes of a kind of CSI. As it stands, this is for pilots."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from ofdma_agents.base.agent import Agent, Situation
from ofdma_agents.base.tally import Meter
from ofdma_gym.simulation.loop import Simulation


class Tracker:
    """Makes the estimate on which a classic scheduler acts. With pilots, that is the belief as it is observed."""

    memory_shape: tuple[int, ...] | None = None  # of one environment's memory, if it needs one
    textbook: ClassVar[Mapping[str, Any]] = {}  # the keywords that take the place of its tuned settings, if it has any

    def __init__(self, simulation: Simulation) -> None:
        self.simulation = simulation

    def blank_memory(self) -> np.ndarray:
        """One environment's memory before it has heard anything."""
        return np.zeros(self.memory_shape or ())

    def corrected(self, situation: Situation, memory: np.ndarray) -> Situation:
        """Update the batch's memory in place, and return the situation with the estimate as its model."""
        return situation


class Tracking:
    """What scoring needs to know of a kind of CSI."""

    tracker: ClassVar[type[Tracker]] = Tracker
    kalman: ClassVar[type[Tracker] | None] = None  # one whose estimate is a filter's belief, with its variance
    agents: ClassVar[Mapping[str, type[Agent]]] = {}  # that track it
    baselines: ClassVar[tuple[str, ...]] = ()  # of those, the causal baselines of the slot task, strongest first
    deaf_note: ClassVar[str] = ""  # what a score table must say of an agent that acts on the observed belief alone

    def __init__(self, simulation: Simulation) -> None:
        self.simulation = simulation

    def tracker_for(self, agent: str) -> Tracker:
        """The one that a classic scheduler of this name runs on."""
        return self.tracker(self.simulation)

    def tuned(self, agent: str) -> dict[str, Any]:
        """Those of an agent's constants that were tuned anew under this kind of CSI."""
        return {}

    def meters(self, n_episodes: int) -> list[Meter]:
        """For the metrics that only this CSI has."""
        return []

    def notes(self) -> list[str]:
        """Sentences for the foot of a score table."""
        return []
