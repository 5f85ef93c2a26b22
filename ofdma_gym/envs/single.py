"""The Gymnasium environment."""

from typing import Any

import gymnasium as gym
import numpy as np

from ofdma_gym.assembly.keywords import make_world, read_settings
from ofdma_gym.envs.common import CommonMethods
from ofdma_gym.envs.keywords import with_keywords
from ofdma_gym.envs.spec import FollowedSpec
from ofdma_gym.envs.viewer import RENDER_FPS, RENDER_MODES, Viewer
from ofdma_gym.simulation.loop import Simulation
from ofdma_gym.slot import Slot


@with_keywords
class OFDMAEnv(CommonMethods, gym.Env):
    """A base station chooses a user, an MCS and a power on each subchannel, knowing only a belief about the channel.

    Make one with `gymnasium.make("OFDMA-SRA-v0", **keywords)`. A step is one time slot. There are N subchannels, K
    users and M modulation-and-coding schemes (MCS). Noise has unit power, so power × gain is the SNR.

    **Action.** A float32 Box in [−1, 1]: N users, then N MCSs, then N powers. An entry x stands for the level
    ℓ = (x + 1)/2, which picks user ⌊ℓ·K⌋, MCS ⌊ℓ·M⌋, or a power in proportion to ℓ². Powers are scaled to the budget,
    so every action is feasible. `encode` and `decode` convert to and from an `Allocation`.

    **Observation.** A float32 Box in [−10, 10], in which 1 stands for 20 dB. It holds the N × K estimated SNRs, the
    variances of their errors, the K weights, and the task's state. `split_observation` gives them by name.

    **Reward.** The slot's expected utility per subchannel. By default that is goodput, in bits a channel use.

    **Episode end.** A sequential task terminates after `horizon` slots. The others are truncated after 100.

    An ID sets some keywords to values of its own, which `gymnasium.spec(ID).kwargs` lists.

    Args:
        render_mode: None, "rgb_array", "human" or "ansi".
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": RENDER_FPS}  # noqa: RUF012
    spec: Any = FollowedSpec()

    def __init__(self, *, render_mode: str | None = None, **keywords: Any) -> None:
        self._viewer = Viewer(render_mode)
        self._simulation = Simulation(make_world(read_settings(keywords)), n_envs=1)
        self.render_mode = render_mode
        self.observation_space = self._simulation.world.observation_space()
        self.action_space = self._simulation.actions.space()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Start an episode. Returns the observation, of shape (size,), and an empty `info`.

        Args:
            seed: it alone decides the channels, the packets and the decoding draws, whatever the actions.
            options: keywords to change, as `configure` takes them.
        """
        if options:
            self.configure(**options)
        super().reset(seed=seed)
        self._simulation.reset([self.np_random])
        if self.render_mode == "human":
            self.render()
        return self._simulation.observe()[0], {}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """Play one slot, with an action from `action_space`. NaN or a wrong shape is a `ValueError`.

        Returns:
            The next observation, the reward per subchannel, whether a sequential task has ended, False, and `info`.
            That holds "expected_utility", and whatever the keyword `info` asks for.
        """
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
        """The slot that was just played: (height, width, 3) uint8 pixels, text, or None in the human mode."""
        return self._viewer.render(self._simulation, 0)

    def close(self) -> None:
        """Close the window, if there is one."""
        self._viewer.close()
