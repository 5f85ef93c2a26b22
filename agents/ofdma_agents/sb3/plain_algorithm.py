"""The training loop of our own algorithms."""

import abc
from typing import Any, Self

import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.type_aliases import GymEnv, MaybeCallback, Schedule
from stable_baselines3.common.utils import update_learning_rate


class PlainAlgorithm(BaseAlgorithm):
    """Plays and updates in turn, with no critic."""

    policy: Any

    def __init__(
        self,
        policy: Any,
        env: GymEnv | None,
        learning_rate: float | Schedule,
        _init_setup_model: bool = True,
        **options: Any,
    ) -> None:
        super().__init__(policy, env, learning_rate, support_multi_env=True, **options)
        if _init_setup_model:
            self._setup_model()

    def _setup_model(self) -> None:
        self._setup_lr_schedule()
        self.set_random_seed(self.seed)
        self.policy = self.policy_class(
            self.observation_space, self.action_space, self.lr_schedule, **self.policy_kwargs
        )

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
        total, hooks = self._setup_learn(total_timesteps, callback, reset_num_timesteps, tb_log_name, progress_bar)
        hooks.on_training_start(locals(), globals())
        self._goes_on = True
        while self.num_timesteps < total and self._goes_on:
            self._update_current_progress_remaining(self.num_timesteps, total)
            update_learning_rate(self.policy.optimizer, self.lr_schedule(self._current_progress_remaining))
            hooks.on_rollout_start()
            self._update(hooks)
            hooks.on_rollout_end()
            self._n_updates += 1
            if log_interval and self._n_updates % log_interval == 0:
                self.dump_logs()
        hooks.on_training_end()
        return self

    def dump_logs(self) -> None:
        if self.ep_info_buffer:
            self.logger.record("rollout/ep_rew_mean", np.mean([episode["r"] for episode in self.ep_info_buffer]))
        self.logger.record("time/total_timesteps", self.num_timesteps)
        self.logger.dump(self.num_timesteps)

    def _step(self, actions: torch.Tensor, hooks: BaseCallback) -> tuple[np.ndarray, bool, list[dict[str, Any]]]:
        """The rewards, whether the episodes have ended, and the infos."""
        assert self.env is not None
        self._last_obs, rewards, dones, infos = self.env.step(actions.detach().numpy())  # type: ignore[assignment]
        self.num_timesteps += self.n_envs
        if dones[0]:
            self._update_info_buffer(infos, dones)
        hooks.update_locals(locals())
        self._goes_on &= hooks.on_step()
        return rewards, bool(dones[0]), infos

    @abc.abstractmethod
    def _prepare(self, is_new: bool) -> None:
        """Refuse an env or a policy that does not suit. `is_new` says whether the envs are about to be reset."""

    @abc.abstractmethod
    def _update(self, hooks: BaseCallback) -> None:
        """Play, and improve the policy."""
