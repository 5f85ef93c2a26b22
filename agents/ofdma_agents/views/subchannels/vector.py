"""Subchannels as a Gymnasium vector environment."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ofdma_agents.base.agent import Predictor
from ofdma_agents.base.envs import known_id, simulation_of
from ofdma_agents.views.subchannels.agent import SubchannelAgent
from ofdma_agents.views.subchannels.formats import Subchannels

_PACE = 0.05  # of the running mean of the price of power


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
        self._recent_price = np.zeros((n_envs, 1))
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
        observations, _, terminated, truncated, info = results
        rewards = np.zeros(self.num_envs) if self._restarts else self._shares(actions).ravel()
        self._observations = observations
        self._restarts = (terminated[0] or truncated[0]) and self.metadata["autoreset_mode"] is AutoresetMode.NEXT_STEP
        flags = terminated.repeat(self._n_subchannels), truncated.repeat(self._n_subchannels)
        return self._subchannels.inputs(observations), rewards, *flags, self._for_subchannels(info)

    def _shares(self, actions: Any) -> np.ndarray:
        """The slot's own price of power, with two corrections. Neither changes the sum of the shares.

        A slot of random choices wastes its power, and so has a price near 0. DQN explores on all subchannels at once,
        and would try its other actions only at that price. So the price never falls under its recent mean.

        Scaling to the budget makes any common level of power as good as another, and all would drift to the highest.
        So the price also rises with what the subchannels ask for.
        """
        credit = self._simulation.link.credit(self._simulation.last_played)
        asked = self._subchannels.asked_powers(actions, self.whole.num_envs)
        own, level = credit.slopes.mean(axis=1, keepdims=True), asked.mean(axis=1, keepdims=True)
        self._recent_price = (
            own if self._simulation.n_played == 1 else self._recent_price + _PACE * (own - self._recent_price)
        )
        price = np.maximum(own, self._recent_price) * np.clip(level, 0.5, 2)
        return credit.shares - (price - own) * (asked - level) / np.maximum(level, 1e-300)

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
