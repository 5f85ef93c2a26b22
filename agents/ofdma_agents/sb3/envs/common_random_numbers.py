"""Common random numbers, for any algorithm."""

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvObs, VecEnvStepReturn, VecEnvWrapper

from ofdma_gym import checks


class VecCommonRandomNumbers(VecEnvWrapper):
    """Runs the environments in groups with one seed, and pays each its reward less the mean of its group's.

    A group has the same channels and packets. A reward depends far more on those than on any one choice, and the
    difference takes that part out. Episodes must all have the same length, as ours do. `info["episode"]` keeps the real
    return, where the envs report one.

    Args:
        venv: an `OFDMAVecEnv`, or any VecEnv whose `seed` decides all its later episodes. Put other VecEnv wrappers
            round this one.
        group_size: how many environments share each seed.
    """

    def __init__(self, venv: VecEnv, group_size: int = 4) -> None:
        self.group_size = checks.integer("group_size", group_size, 2, 2**16)
        if venv.num_envs % group_size:
            raise ValueError(f"n_envs must be a multiple of group_size, got {venv.num_envs} and {group_size}")
        super().__init__(venv)
        self._generator = np.random.default_rng()

    def seed(self, seed: int | None = None) -> list[int | None]:
        """The groups' seeds at every later `reset` follow from this one."""
        self._generator = np.random.default_rng(seed)
        return [seed] * self.num_envs

    def reset(self) -> VecEnvObs:
        seeds = self._generator.integers(2**63, size=self.num_envs // self.group_size)
        # A VecEnv has no public way to be given a seed for each of its environments.
        self.venv.unwrapped._seeds = [*seeds.repeat(self.group_size).tolist()]  # noqa: SLF001
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        groups = rewards.reshape(-1, self.group_size)
        return observations, (groups - groups.mean(axis=1, keepdims=True)).ravel(), dones, infos
