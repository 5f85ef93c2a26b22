"""Stable-Baselines3's VecEnv, over the native vector environment."""

import time
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from ofdma_agents.base.envs import known_id, simulation_of
from ofdma_agents.sb3.envs.batched import BatchedVecEnv
from ofdma_gym.kernels.outcomes import values_and_returns
from ofdma_gym.simulation.played import Credit


class OFDMAVecEnv(BatchedVecEnv):
    """`n_envs` environments stepped as one array. Finished episodes are reported as `Monitor` reports them.

    `get_attr` and `env_method` give each environment its own part. They share their keywords, so `set_attr` and
    `set_options` must give all the same value.

    Args:
        env_id: any ID.
        n_envs: how many there are, B. Actions and observations are (B, size), and rewards are (B,).
        keywords: the env's, as for `gymnasium.make`.
    """

    def __init__(self, env_id: str = "OFDMA-SRA-v0", n_envs: int = 1, **keywords: Any) -> None:
        super().__init__(gym.make_vec(known_id(env_id), n_envs, autoreset_mode=AutoresetMode.SAME_STEP, **keywords))

    def credit(self) -> Credit:
        """Each subchannel's share of the last reward, and that reward's slope in the log of its power."""
        simulation = simulation_of(self._env)
        return simulation.link.credit(simulation.last_played)

    def link_results(self) -> tuple[np.ndarray, np.ndarray]:
        """Each subchannel's expected utility in the last slot, and the slope of that in the log of its power."""
        link, played = simulation_of(self._env).link, simulation_of(self._env).last_played
        values, slopes = values_and_returns(link.seen(played.slots, played.parts), played.parts)
        return values.sum(axis=2), slopes.sum(axis=2)

    def true_snr(self) -> np.ndarray:
        """Each user's SNR on each subchannel in the last slot of a single cell, at an even split. No agent sees it."""
        link, played = simulation_of(self._env).link, simulation_of(self._env).last_played
        return link.even_power * link.fading.true_gain(played.channel)

    def make_twins(self, twins: int) -> None:
        """From the next reset, each group of so many environments has the seed of its first.

        One that has no new seed draws it from its own generator, so that all follows from the last seed that was given.
        """
        firsts = list(zip(self._seeds, self.get_attr("np_random"), strict=False))[::twins]
        seeds = [int(generator.integers(2**63)) if seed is None else seed for seed, generator in firsts]
        self.seed_each([seed for seed in seeds for _ in range(twins)])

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

    def get_images(self) -> Sequence[np.ndarray | None]:
        frames = self._env.render()
        return frames or [None] * self.num_envs
