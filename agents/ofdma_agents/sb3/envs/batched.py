"""What our VecEnvs have in common: all their environments are one Gymnasium vector env."""

import time
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices

from ofdma_gym.simulation.settings import is_same_value


class BatchedVecEnv(VecEnv):
    """Each of its environments is a whole OFDMA-SRA environment, or an equal part of one."""

    def __init__(self, env: Any) -> None:
        self._env = env
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)
        self._returns, self._length, self._began = np.zeros(self.num_envs), 0, time.time()

    @property
    def _whole(self) -> Any:
        """The vector env of whole environments."""
        return self._env

    def seed_each(self, seeds: Sequence[int]) -> None:
        """Like `seed`, with a seed of your choice for each whole environment."""
        self._seeds = list(seeds)

    def reset(self) -> np.ndarray:
        observations, _ = self._env.reset(seed=self._whole_seeds(), options=self._shared_options())
        self._reset_seeds()
        self._reset_options()
        self._returns, self._length = np.zeros(self.num_envs), 0
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def close(self) -> None:
        self._env.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return self._picked(self._whole.get_attr(attr_name), indices)

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self._require_all(indices)
        self._whole.set_attr(attr_name, [value] * self._whole.num_envs)

    def env_method(
        self, method_name: str, *method_args: Any, indices: VecEnvIndices = None, **method_kwargs: Any
    ) -> list[Any]:
        if method_name not in self._whole.READING_METHODS:
            self._require_all(indices)
        return self._picked(self._whole.call(method_name, *method_args, **method_kwargs), indices)

    def env_is_wrapped(self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None) -> list[bool]:
        # Monitor's reports are there, which is what Stable-Baselines3 asks this for.
        return [wrapper_class.__name__ == "Monitor" for _ in self._get_indices(indices)]

    def _whole_seeds(self) -> Sequence[int | None]:
        return self._seeds

    def _picked(self, values: Sequence[Any], indices: VecEnvIndices) -> list[Any]:
        """From a value for each whole environment, that of each of these."""
        parts = self.num_envs // self._whole.num_envs
        return [values[index // parts] for index in self._get_indices(indices)]

    def _require_all(self, indices: VecEnvIndices) -> None:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise ValueError("these environments are one object: to reach only some of them, use a DummyVecEnv")

    def _shared_options(self) -> dict[str, Any]:
        if not all(is_same_value(one, self._options[0]) for one in self._options):
            raise ValueError("these environments share their keywords: for different options, use a DummyVecEnv")
        return self._options[0]
