"""Stable-Baselines3's VecEnv, over the native vector environment."""

import time
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from ofdma_agents.envs import known_id, simulation_of
from ofdma_gym.simulation.credit import Credit
from ofdma_gym.simulation.settings import is_same_value


class OFDMAVecEnv(VecEnv):
    """`n_envs` environments stepped as one array. Finished episodes are reported as `Monitor` reports them.

    `get_attr` and `env_method` give each environment its own part. They share their keywords, so `set_attr` and
    `set_options` must give all the same value.
    """

    def __init__(self, env_id: str = "OFDMA-SRA-v0", n_envs: int = 1, **keywords: Any) -> None:
        self._env: Any = gym.make_vec(known_id(env_id), n_envs, autoreset_mode=AutoresetMode.SAME_STEP, **keywords)
        super().__init__(n_envs, self._env.single_observation_space, self._env.single_action_space)
        self._returns, self._length, self._began = np.zeros(n_envs), 0, time.time()

    def credit(self) -> Credit:
        """Each subchannel's share of the last reward, and that reward's slope in the log of its power."""
        return simulation_of(self._env).credit()

    def make_twins(self, twins: int) -> None:
        """From the next reset, each group of so many environments has the seed of its first."""
        seeds = [int(np.random.default_rng().integers(2**63)) if one is None else one for one in self._seeds[::twins]]
        self.seed_each([seed for seed in seeds for _ in range(twins)])

    def seed_each(self, seeds: Sequence[int]) -> None:
        """Like `seed`, with a seed of your choice for each environment."""
        self._seeds = list(seeds)

    def reset(self) -> np.ndarray:
        observations, _ = self._env.reset(seed=self._seeds, options=shared_options(self._options))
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
        frames = self._env.render()
        return frames or [None] * self.num_envs

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        values = self._env.get_attr(attr_name)
        return [values[index] for index in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        require_all(self, indices)
        self._env.set_attr(attr_name, [value] * self.num_envs)

    def env_method(
        self, method_name: str, *method_args: Any, indices: VecEnvIndices = None, **method_kwargs: Any
    ) -> list[Any]:
        if method_name not in self._env.READING_METHODS:
            require_all(self, indices)
        results = self._env.call(method_name, *method_args, **method_kwargs)
        return [results[index] for index in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None) -> list[bool]:
        # Monitor's reports are there, which is what Stable-Baselines3 asks this for.
        return [wrapper_class.__name__ == "Monitor" for _ in self._get_indices(indices)]


def require_all(env: VecEnv, indices: VecEnvIndices) -> None:
    if set(env._get_indices(indices)) != set(range(env.num_envs)):
        raise ValueError("these environments are one object: to reach only some of them, use a DummyVecEnv")


def shared_options(options: Sequence[dict[str, Any]]) -> dict[str, Any]:
    if not all(is_same_value(one, options[0]) for one in options):
        raise ValueError("these environments share their keywords: for different options, use a DummyVecEnv")
    return options[0]
