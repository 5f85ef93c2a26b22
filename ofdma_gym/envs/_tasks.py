"""What carries over from one slot to the next, and how a slot's earnings become a reward."""

import numpy as np

from ofdma_gym._kernels.model import POWER, SHARE
from ofdma_gym.envs._settings import Settings


class SlotTask:
    """The paper's problem. Every slot has the same budget, and nothing carries over."""

    is_sequential = False
    n_state = 0

    def __init__(self, settings: Settings, n_subchannels: int, n_users: int, power: float) -> None:
        self._settings, self._n_subchannels, self._n_users, self._power = settings, n_subchannels, n_users, power

    def reset(self, n_envs: int) -> None:
        self.available = np.full(n_envs, self._power)  # the most that the next action can spend
        self.slots_left = self._settings.horizon  # only a sequential task counts down

    def settle(self, parts: np.ndarray, expected: np.ndarray, paid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The expected and the paid reward, from each user's earnings (B, K) in expectation and in the reward mode."""
        reward = np.add.reduce(expected, axis=1) / self._n_subchannels
        return reward, reward.copy() if paid is expected else paid.sum(axis=1) / self._n_subchannels

    def state(self) -> np.ndarray:
        """The task's part of the observation: (B, n_state)."""
        return np.empty((len(self.available), 0))


class BudgetTask(SlotTask):
    """One store of energy lasts the episode. The state is the fraction left of the time, and of the energy."""

    is_sequential = True
    n_state = 2

    def reset(self, n_envs: int) -> None:
        super().reset(n_envs)
        self.available *= self._settings.horizon

    def settle(self, parts: np.ndarray, expected: np.ndarray, paid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        self.available = self.available - (parts[..., SHARE] * parts[..., POWER]).sum(axis=(1, 2))
        self.available[self.available < 1e-30] = 0.0  # crumbs that rounding left over
        self.slots_left -= 1
        return super().settle(parts, expected, paid)

    def state(self) -> np.ndarray:
        slots = np.column_stack([np.full(len(self.available), self.slots_left), self.available / self._power])
        return slots / self._settings.horizon


class FairTask(SlotTask):
    """The objective is Σ ln(ε + a user's goodput per subchannel, averaged over the horizon). A reward is its growth.

    The state is the fraction of the time that is left, then log₁₀(1 + that average so far / ε) / 2 for each user.
    """

    is_sequential = True

    def __init__(self, settings: Settings, n_subchannels: int, n_users: int, power: float) -> None:
        super().__init__(settings, n_subchannels, n_users, power)
        self.n_state = 1 + n_users

    def reset(self, n_envs: int) -> None:
        super().reset(n_envs)
        self._totals = np.full((2, n_envs, self._n_users), self._settings.epsilon)  # expected, then paid

    def settle(self, parts: np.ndarray, expected: np.ndarray, paid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        gained = np.stack([expected, paid]) / (self._n_subchannels * self._settings.horizon)
        growth = np.log1p(gained / self._totals).sum(axis=2)
        self._totals = self._totals + gained
        self.slots_left -= 1
        return growth[0], growth[1]

    def state(self) -> np.ndarray:
        served = np.minimum(np.log10(self._totals[0] / self._settings.epsilon) / 2, 10.0)
        return np.column_stack([np.full(len(served), self.slots_left / self._settings.horizon), served])


TASKS = {"slot": SlotTask, "budget": BudgetTask, "fair": FairTask}
