"""The Gymnasium environment."""

from typing import Any

import gymnasium as gym
import numpy as np

from ofdma_gym.envs._common import CommonMethods
from ofdma_gym.rendering.viewer import RENDER_FPS, RENDER_MODES, Viewer
from ofdma_gym.simulation.batch import make_simulation
from ofdma_gym.simulation.curriculum import configure
from ofdma_gym.simulation.observations import ObservationBox
from ofdma_gym.simulation.settings import read_settings
from ofdma_gym.slot import Slot


class OFDMAEnv(CommonMethods, gym.Env):
    """A base station chooses a user, an MCS and a power on each subchannel, knowing only a belief about the channel.

    A step is a slot. docs/environments.md describes the actions, observations, rewards and keywords.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": RENDER_FPS}  # noqa: RUF012

    def __init__(self, *, render_mode: str | None = None, **keywords: Any) -> None:
        self._viewer = Viewer(render_mode)
        self._simulation = make_simulation(read_settings(keywords), n_envs=1)
        self.render_mode = render_mode
        self.observation_space = ObservationBox(self._simulation.layout, self._simulation.prior._model)
        self.action_space = self._simulation.actions.space()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Start an episode. `options` holds keywords to change, as `configure` takes them."""
        if options:
            configure(self._simulation, options)
        super().reset(seed=seed)
        self._simulation.reset([self.np_random])
        if self.render_mode == "human":
            self.render()
        return self._simulation.observe()[0], {}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        simulation = self._simulation
        reward, expected = simulation.step(simulation.actions.checked(action, ()))
        if self.render_mode == "human":
            self.render()
        info = {"expected_utility": expected.item()}
        if simulation.settings.info:
            info |= {name: entry[0] for name, entry in simulation.info().items()}
        return simulation.observe()[0], reward.item(), simulation.is_over, False, info

    @property
    def slot(self) -> Slot:
        """The slot that the next action is for. Under an energy budget, its power is all the energy that is left."""
        return self._simulation.slot(0)

    def render(self) -> Any:
        return self._viewer.render(self._simulation, 0)

    def close(self) -> None:
        self._viewer.close()
