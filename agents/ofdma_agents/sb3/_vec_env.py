"""Stable-Baselines3's VecEnv, over the native vector environment."""

import time
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from ofdma_agents.envs import known_id, simulation_of


class OFDMAVecEnv(VecEnv):
    """`n_envs` environments stepped as one array. Finished episodes are reported as `Monitor` reports them.

    The environments share their attributes, so `get_attr`, `set_attr` and `env_method` reach the one vector env.
    """

    def __init__(self, env_id: str = "OFDMA-SRA-v0", n_envs: int = 1, **keywords: Any) -> None:
        self._env = gym.make_vec(known_id(env_id), n_envs, autoreset_mode=AutoresetMode.SAME_STEP, **keywords)
        super().__init__(n_envs, self._env.single_observation_space, self._env.single_action_space)
        self._returns, self._length, self._began = np.zeros(n_envs), 0, time.time()

    def seed_each(self, seeds: Sequence[int]) -> None:
        """Like `seed`, with a seed of your choice for each environment."""
        self._seeds = list(seeds)

    def reset(self) -> np.ndarray:
        observations, _ = self._env.reset(seed=self._seeds)  # type: ignore[arg-type]
        self._reset_seeds()
        self._reset_options()
        self._returns, self._length = np.zeros(self.num_envs), 0
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, info = self._env.step(self._actions)
        self._returns += rewards
        self._length += 1
        timed_out = bool(truncated[0] and not terminated[0])
        entries = info.get("final_info", info)
        expected = entries["expected_utility"].tolist()
        infos: list[dict[str, Any]] = [{"expected_utility": one, "TimeLimit.truncated": timed_out} for one in expected]
        for name in simulation_of(self._env).settings.info:
            for entry, value in zip(infos, entries[name], strict=True):
                entry[name] = value
        if "final_obs" in info:
            elapsed = round(time.time() - self._began, 6)
            for entry, observation, total in zip(infos, info["final_obs"], self._returns.tolist(), strict=True):
                entry.update(terminal_observation=observation, episode={"r": total, "l": self._length, "t": elapsed})
            self._returns, self._length = np.zeros(self.num_envs), 0
        return observations, rewards.astype(np.float32), terminated | truncated, infos

    def close(self) -> None:
        self._env.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        frames: Any = self._env.render()
        return frames or [None] * self.num_envs

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self._env, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self._require_all(indices)
        setattr(self._env, attr_name, value)

    def env_method(
        self, method_name: str, *method_args: Any, indices: VecEnvIndices = None, **method_kwargs: Any
    ) -> list[Any]:
        self._require_all(indices)
        return [getattr(self._env, method_name)(*method_args, **method_kwargs)] * self.num_envs

    def env_is_wrapped(self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None) -> list[bool]:
        # Monitor's reports are there, which is what Stable-Baselines3 asks this for.
        return [wrapper_class.__name__ == "Monitor" for _ in self._get_indices(indices)]

    def _require_all(self, indices: VecEnvIndices) -> None:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise ValueError("these environments are one object: to reach only some of them, use a DummyVecEnv")
