"""Common random numbers for on-policy training."""

from typing import Any

import numpy as np
import torch
from stable_baselines3.common.buffers import RolloutBuffer


class TwinBuffer(RolloutBuffer):
    """For environments that come in groups of `twins` with one seed, and so with the same channels.

    A slot's reward depends far more on its channel than on any one choice in it. Taking each advantage against the
    group's mean removes the channel's part exactly, which no critic can. It uses nothing but rewards.

    A `paired_critic` is trained on those differences too. It then learns only what tells one twin's state from
    another's, such as a queue, which is all that the advantages need of it.
    """

    def __init__(self, *arguments: Any, twins: int, paired_critic: bool = False, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._twins, self._paired_critic = twins, paired_critic

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: np.ndarray) -> None:
        super().compute_returns_and_advantage(last_values, dones)
        groups = self.advantages.reshape(self.buffer_size, -1, self._twins)
        groups -= groups.mean(axis=2, keepdims=True)
        if self._paired_critic:
            self.returns = self.values + self.advantages
