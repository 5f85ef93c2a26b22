"""Heuristics for any task."""

from typing import Any

import numpy as np
from gymnasium import spaces

from ofdma_agents.agent import Agent, Allocator, Situation
from ofdma_agents.batches import solve
from ofdma_agents.solvers.kernels.entry import DISCRETE, EQUAL_POWER
from ofdma_gym.kernels.model import MCS, POWER, SHARE, USER, Model
from ofdma_gym.slot import goodput_model


def equal_power_to(users: np.ndarray, model: Model, budgets: np.ndarray) -> np.ndarray:
    """Give subchannel n of each slot to `users[slot, n]`, with an even share of the power and the best MCS for it."""
    chosen = users[..., None] == np.arange(model.mean.shape[2])
    parts = solve(model._replace(weights=model.weights * chosen[..., None]), budgets, EQUAL_POWER).parts
    parts[:, :, 0, USER] = users  # where the user can earn nothing, all options tie
    return parts


class EqualPower(Allocator):
    """P/N on each subchannel, to the user and MCS that are best under the belief."""

    def _allocate(self, situation: Situation) -> np.ndarray:
        return solve(situation.model, situation.even_split, EQUAL_POWER).parts


class EstimateAsTruth(Allocator):
    """DSRA that ignores the estimation error."""

    def _allocate(self, situation: Situation) -> np.ndarray:
        return solve(situation.model._replace(variance=np.zeros((1, 1, 1))), situation.even_split, DISCRETE).parts


class FixedPowerRandomUser(Allocator):
    """The paper's FP-RUS: P/N to a random user, with the MCS of most goodput on that user's average channel."""

    def __init__(self, env: Any, seed: int = 0, threads: int = 1) -> None:
        super().__init__(env, seed)  # on one thread, so that its draws come in one order

    def _prepare(self) -> None:
        prior, layout = self._simulation.prior, self._layout
        budget, model = np.array([prior.power]), goodput_model(prior._model)
        # Each user is solved as a slot of its own.
        self._schemes = np.empty((layout.n_subchannels, layout.n_users))
        for k in range(layout.n_users):
            alone = model._replace(
                mean=np.zeros((1, layout.n_subchannels, 1)),
                variance=model.variance[:, :, [min(k, model.variance.shape[2] - 1)]].copy(),
                mcs=model.mcs[[min(k, len(model.mcs) - 1)]],
            )
            self._schemes[:, k] = solve(alone, budget, EQUAL_POWER).parts[0, :, 0, MCS]

    def _allocate(self, situation: Situation) -> np.ndarray:
        n_slots, n_subchannels, n_users = situation.model.mean.shape
        users = self._generator.integers(n_users, size=(n_slots, n_subchannels))
        parts = np.zeros((n_slots, n_subchannels, 2, 4))
        parts[:, :, 0, USER], parts[:, :, 0, MCS] = users, self._schemes[np.arange(n_subchannels), users]
        parts[:, :, 0, SHARE], parts[:, :, 0, POWER] = 1.0, situation.even_split[:, None] / n_subchannels
        return parts


class Random(Agent):
    """Uniform over the action space."""

    def _act(self, observations: np.ndarray) -> np.ndarray:
        space = self._simulation.actions.space()
        if isinstance(space, spaces.MultiDiscrete):
            return self._generator.integers(space.nvec, size=(len(observations), len(space.nvec)))
        return self._generator.uniform(-1, 1, (len(observations), *(space.shape or ()))).astype(np.float32)
