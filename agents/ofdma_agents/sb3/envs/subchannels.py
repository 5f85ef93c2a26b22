"""Subchannels as a VecEnv of Stable-Baselines3."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from ofdma_agents.sb3.envs.batched import BatchedVecEnv
from ofdma_agents.views.subchannels.vector import SubchannelVectorEnv


class SubchannelEnvs(BatchedVecEnv):
    """It has `n_envs` × N environments."""

    def __init__(
        self,
        env_id: str = "OFDMA-SRA-v0",
        n_envs: int = 1,
        actions: str = "multidiscrete",
        *,
        candidates: int | None = None,
        **keywords: Any,
    ) -> None:
        keywords |= {"autoreset_mode": AutoresetMode.SAME_STEP}
        super().__init__(SubchannelVectorEnv(env_id, n_envs, actions, candidates=candidates, **keywords))

    @property
    def _whole(self) -> Any:
        return self._env.whole

    def _whole_seeds(self) -> Sequence[int | None]:
        return self._seeds[: self._whole.num_envs]

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, info = self._env.step(self._actions)
        self._returns += rewards
        self._length += 1
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        entries = info.get("final_info", info)
        for name in self._env.whole.info:
            for entry, value in zip(infos, entries[name], strict=True):
                entry[name] = value
        if "final_obs" in info:
            elapsed, timed_out = round(time.time() - self._began, 6), bool(truncated[0] and not terminated[0])
            for entry, observation, total in zip(infos, info["final_obs"], self._returns.tolist(), strict=True):
                entry.update(terminal_observation=observation, episode={"r": total, "l": self._length, "t": elapsed})
                entry["TimeLimit.truncated"] = timed_out
            self._returns, self._length = np.zeros(self.num_envs), 0
        return observations, rewards.astype(np.float32), terminated | truncated, infos

    def get_images(self) -> Sequence[np.ndarray | None]:
        return self._env.whole.call("render")

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """That of the whole environment which each subchannel belongs to, but for the spaces."""
        if attr_name in ("observation_space", "action_space"):
            return [getattr(self, attr_name) for _ in self._get_indices(indices)]
        return super().get_attr(attr_name, indices)

    def env_method(
        self, method_name: str, *method_args: Any, indices: VecEnvIndices = None, **method_kwargs: Any
    ) -> list[Any]:
        if method_name in ("reset", "step"):
            raise ValueError(f"the subchannels of a slot {method_name} together: call {method_name} on the VecEnv")
        return super().env_method(method_name, *method_args, indices=indices, **method_kwargs)
