"""Subchannels as a Gymnasium vector environment."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ofdma_agents.agent import Predictor
from ofdma_agents.envs import known_id, simulation_of
from ofdma_agents.subchannels.agent import SubchannelAgent
from ofdma_agents.subchannels.formats import Subchannels


class SubchannelVectorEnv(VectorEnv):
    """Each of the N subchannels of `n_envs` environments is a small environment, so there are `n_envs` × N.

    One observes its candidate users, chooses one of them with an MCS and a power, and is paid its own share of the
    reward, less the price of that power. The rewards of a slot's subchannels average to the slot's.

    Args:
        env_id: any ID with one cell.
        n_envs: how many whole environments are stepped.
        actions: "multidiscrete", "box" or "discrete".
        candidates: how many users a subchannel chooses from, strongest first. The default is two where users differ
            only by their channels, and else all.
        keywords: for `gymnasium.make_vec`, such as the env's own and `autoreset_mode`.
    """

    def __init__(
        self,
        env_id: str = "OFDMA-SRA-v0",
        n_envs: int = 1,
        actions: str = "multidiscrete",
        *,
        candidates: int | None = None,
        **keywords: Any,
    ) -> None:
        self.whole: Any = gym.make_vec(known_id(env_id), n_envs, **keywords)
        self._simulation = simulation_of(self.whole)
        if (reward := self._simulation.settings.reward) != "expected":
            raise ValueError(f"a subchannel's reward is priced by the expected utility, so it cannot be {reward!r}")
        self._subchannels = Subchannels(self._simulation, actions, candidates)
        self._n_subchannels, self._observations = self._simulation.layout.n_subchannels, None
        self.num_envs, self.metadata = n_envs * self._n_subchannels, self.whole.metadata
        self.render_mode, self._restarts = self.whole.render_mode, False
        self.single_observation_space = self._subchannels.observation_space
        self.single_action_space = self._subchannels.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def as_agent(self, model: Any) -> Predictor:
        """An agent for whole slots, from a model with `predict` or a function of a batch of these observations."""
        return SubchannelAgent(self.whole, model, self._subchannels.format)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """A list of seeds has one for each whole environment."""
        observations, info = self.whole.reset(seed=seed, options=options)
        self._observations, self._restarts = observations, False
        return self._subchannels.inputs(observations), info

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        if self._observations is None:
            raise ResetNeeded("call reset() first")
        results = self.whole.step(self._subchannels.actions(self._observations, actions))
        markup = self._subchannels.markup(actions, self.whole.num_envs)
        observations, _, terminated, truncated, info = results
        rewards = np.zeros(self.num_envs) if self._restarts else self._simulation.credit(markup).shares.ravel()
        self._observations = observations
        self._restarts = (terminated[0] or truncated[0]) and self.metadata["autoreset_mode"] is AutoresetMode.NEXT_STEP
        flags = terminated.repeat(self._n_subchannels), truncated.repeat(self._n_subchannels)
        return self._subchannels.inputs(observations), rewards, *flags, self._for_subchannels(info)

    def _for_subchannels(self, info: dict[str, Any]) -> dict[str, Any]:
        """Each subchannel gets its slot's entries."""
        spread = {
            name: self._for_subchannels(entry) if isinstance(entry, dict) else entry.repeat(self._n_subchannels, axis=0)
            for name, entry in info.items()
        }
        if "final_obs" in info:
            spread["final_obs"] = np.fromiter(self._subchannels.inputs(np.stack(info["final_obs"])), object)
        return spread

    def render(self) -> Any:
        return self.whole.render()

    def close_extras(self, **kwargs: Any) -> None:
        if hasattr(self, "whole"):  # Gymnasium also closes an environment whose keywords were refused
            self.whole.close()
