"""The training loop of our own algorithms."""

import abc
import contextlib
import time
from typing import Any, Self

import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.type_aliases import GymEnv, MaybeCallback, Schedule


class _Stopped(Exception):
    """A callback has ended the training, however deep in a rollout."""


class PlainAlgorithm(BaseAlgorithm):
    """Plays and updates in turn, with no critic. Callbacks meet the order and the names that they do in PPO.

    The device "auto" is the CPU, since the networks are small and the env is there. Any other is used as it is given.
    """

    policy: Any

    def __init__(
        self,
        policy: Any,
        env: GymEnv | None,
        learning_rate: float | Schedule,
        _init_setup_model: bool = True,
        device: torch.device | str = "auto",
        **options: Any,
    ) -> None:
        if options.get("use_sde"):
            raise ValueError(f"{type(self).__name__} has its own exploration in place of use_sde")
        device = "cpu" if device == "auto" else device
        super().__init__(policy, env, learning_rate, device=device, support_multi_env=True, **options)
        if _init_setup_model:
            self._setup_model()

    def _setup_model(self) -> None:
        self._setup_lr_schedule()
        self.set_random_seed(self.seed)
        self.policy = self.policy_class(
            self.observation_space, self.action_space, self.lr_schedule, **self.policy_kwargs
        ).to(self.device)

    def _get_torch_save_params(self) -> tuple[list[str], list[str]]:
        return ["policy", "policy.optimizer"], []

    def learn(
        self,
        total_timesteps: int,
        callback: MaybeCallback = None,
        log_interval: int | None = 100,
        tb_log_name: str = "run",
        reset_num_timesteps: bool = True,
        progress_bar: bool = False,
    ) -> Self:
        self._prepare(is_new=self._last_obs is None or reset_num_timesteps)
        total_timesteps, callback = self._setup_learn(
            total_timesteps, callback, reset_num_timesteps, tb_log_name, progress_bar
        )
        callback.on_training_start(locals(), globals())
        with contextlib.suppress(_Stopped):
            while self.num_timesteps < total_timesteps:
                self._update_current_progress_remaining(self.num_timesteps, total_timesteps)
                callback.on_rollout_start()
                self._play(callback)
                callback.on_rollout_end()
                self._update_learning_rate(self.policy.optimizer)
                self._update()
                self._n_updates += 1
                if log_interval and self._n_updates % log_interval == 0:
                    self.dump_logs()
        callback.on_training_end()
        return self

    def dump_logs(self) -> None:
        if episodes := self.ep_info_buffer:
            self.logger.record("rollout/ep_rew_mean", np.mean([episode["r"] for episode in episodes]))
            self.logger.record("rollout/ep_len_mean", np.mean([episode["l"] for episode in episodes]))
        seconds = max(time.time_ns() - self.start_time, 1) / 1e9
        self.logger.record("time/fps", int((self.num_timesteps - self._num_timesteps_at_start) / seconds))
        self.logger.record("time/total_timesteps", self.num_timesteps)
        self.logger.dump(self.num_timesteps)

    def _tensor(self, values: Any) -> torch.Tensor:
        return torch.as_tensor(values, dtype=torch.float32, device=self.device)

    def _step(self, chosen: torch.Tensor, callback: BaseCallback) -> tuple[np.ndarray, bool]:
        """The rewards, and whether the episodes have ended. Callbacks read its local variables by name."""
        env: Any = self.env
        actions = clipped_actions = chosen.detach().cpu().numpy()
        new_obs, rewards, dones, infos = env.step(clipped_actions)
        self._note(infos, dones)
        self._last_obs, self._last_episode_starts = new_obs, dones
        self.num_timesteps += self.n_envs
        callback.update_locals(locals())
        if not callback.on_step():
            raise _Stopped
        return rewards, bool(dones[0])

    def _note(self, infos: list[dict[str, Any]], dones: np.ndarray) -> None:
        """Keep what is wanted of the step that was just taken from `_last_obs`."""
        if dones[0]:
            self._update_info_buffer(infos, dones)

    @abc.abstractmethod
    def _prepare(self, is_new: bool) -> None:
        """Refuse an env or a policy that does not suit. `is_new` says whether the envs are about to be reset."""

    @abc.abstractmethod
    def _play(self, callback: BaseCallback) -> None:
        """Play one rollout, and change no weight."""

    @abc.abstractmethod
    def _update(self) -> None:
        """Improve the policy."""
