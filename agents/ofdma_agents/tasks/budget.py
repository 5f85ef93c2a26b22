"""The budget task: its hindsight bound, and a causal baseline."""

import dataclasses
from typing import Any, ClassVar

import numpy as np

from ofdma_agents.base.agent import Agent, Allocator, Situation
from ofdma_agents.base.seeds import Purpose, env_seeds
from ofdma_agents.solvers.batches import bought_at, one_slot, solve
from ofdma_agents.solvers.hindsight import as_one_slot, solve_budget, stack
from ofdma_agents.solvers.kernels.entry import DISCRETE, SHARED
from ofdma_agents.tasks.foresight.duals import BudgetDual
from ofdma_agents.tasks.scoring import Scoring
from ofdma_gym.assembly.keywords import make_world
from ofdma_gym.kernels.model import POWER, SHARE
from ofdma_gym.simulation.loop import Simulation

_CALIBRATION_CELLS = 2**15  # subchannels × users, over all the slots that the price is calibrated on
_CALIBRATION_SPENDS = np.geomspace(1 / 32, 32, 21)  # multiples of the even split


class PowerPrice(Allocator):
    """Buys power at the price at which an average slot spends the energy left ÷ the slots left.

    That price is calibrated once, on training seeds. The last slot spends whatever remains.
    """

    def _prepare(self) -> None:
        layout = self._layout
        n_slots = max(min(_CALIBRATION_CELLS // (layout.n_subchannels * layout.n_users), 4096), 1)
        training = Simulation(make_world(dataclasses.replace(self._simulation.settings, trace_span="train")), n_slots)
        training.reset([np.random.default_rng(s) for s in env_seeds(Purpose.TRAINING, 0, n_slots)])
        for _ in range(min(layout.horizon // 2, 20)):  # the estimator settles
            training.advance()
        self._spends = training.link.prior.power * _CALIBRATION_SPENDS
        pooled = as_one_slot(stack([training.model]))
        prices = [solve(pooled, np.array([n_slots * spend]), SHARED).price.item() for spend in self._spends]
        self._log_prices = np.log(np.maximum(prices, 1e-100))

    def _allocate(self, situation: Situation) -> np.ndarray:
        model = situation.model
        log_spends = np.log(np.maximum(situation.even_split, self._spends[0]))
        prices = np.exp(np.interp(log_spends, np.log(self._spends), self._log_prices))
        parts = bought_at(model, situation.available, prices)
        spent = (parts[..., SHARE] * parts[..., POWER]).sum(axis=(1, 2))
        for i in np.flatnonzero((situation.slots_left <= 1) | (spent > situation.available)).tolist():
            parts[i] = solve(one_slot(model, i), situation.available[i : i + 1], DISCRETE).parts[0]
        return parts


class BudgetScoring(Scoring):
    agents: ClassVar[dict[str, type[Agent]]] = {"power-price": PowerPrice}

    def bound(self, slots: Any, n_slots: int, index: int, script: Any) -> float:
        """A store of energy is a budget that all the slots' subchannels share, which only the paper's link allows."""
        return solve_budget(slots, self.task.power * self.task.settings.horizon).bound

    def dual(self) -> BudgetDual:
        return BudgetDual(self.oracle, self.task.power * self.task.settings.horizon)
