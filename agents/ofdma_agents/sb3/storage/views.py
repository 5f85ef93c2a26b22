"""How a policy meets the env: what it is shown of an observation, and how its outputs become an action."""

import numpy as np
from gymnasium import spaces

from ofdma_agents.storage.runs import Run
from ofdma_agents.views.subchannels import formats
from ofdma_agents.views.weights import Weighting
from ofdma_gym import checks
from ofdma_gym.simulation.loop import Simulation


class View:
    """The env as it is. Every method takes a batch of the env's own observations."""

    note = ""  # what a score table must say of a policy that acts through this
    chooses_mcs = True

    def __init__(self, simulation: Simulation, action_mode: str) -> None:
        self._simulation = simulation
        self.observation_space: spaces.Space = simulation.world.observation_space()
        self.action_space: spaces.Space = simulation.link.actions(simulation.layout, action_mode).space()

    def inputs(self, observations: np.ndarray) -> np.ndarray:
        return observations

    def actions(self, observations: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        return self._simulation.actions.from_box(outputs) if isinstance(self.action_space, spaces.Box) else outputs


class WeightView(View):
    """As under `WeightActions`."""

    note = Weighting.note
    chooses_mcs = False

    def __init__(self, simulation: Simulation) -> None:
        super().__init__(simulation, "box")
        self._weighting = Weighting(simulation)
        self.action_space = self._weighting.space

    def actions(self, observations: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        return self._weighting.actions(observations, outputs)


class SubchannelView(View):
    """As in `SubchannelVecEnv`."""

    note = formats.NOTE

    def __init__(self, simulation: Simulation, actions: str, candidates: int | None) -> None:
        self._subchannels = formats.Subchannels(simulation, actions, candidates)
        self.observation_space, self.action_space = self._subchannels.observation_space, self._subchannels.action_space

    def inputs(self, observations: np.ndarray) -> np.ndarray:
        return self._subchannels.inputs(observations)

    def actions(self, observations: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        return self._subchannels.actions(observations, outputs)


def view_of(run: Run, simulation: Simulation) -> View:
    settings = run.hyperparameters
    if settings.get("through") is None:
        return View(simulation, run.keywords.get("action_mode", "box"))
    if checks.choice("through", settings["through"], ["weights", "subchannels"]) == "weights":
        return WeightView(simulation)
    return SubchannelView(simulation, settings["actions"], settings.get("candidates"))
