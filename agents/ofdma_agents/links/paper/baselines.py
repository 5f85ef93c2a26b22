"""Heuristics for one cell, in any task."""

from typing import Any

import numpy as np

from ofdma_agents.base.agent import Allocator, Situation
from ofdma_agents.solvers.batches import solve
from ofdma_agents.solvers.kernels.entry import DISCRETE, EQUAL_POWER
from ofdma_gym.kernels.model import MCS, POWER, SHARE, USER
from ofdma_gym.slot import goodput_model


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
        prior, layout = self._simulation.link.prior, self._layout
        budget, model = np.array([prior.power]), goodput_model(prior.model)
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
