"""The budget task: its hindsight bound, and causal baselines."""

from typing import Any, ClassVar

import numpy as np

from ofdma_agents.base.agent import Agent, Allocator, Situation
from ofdma_agents.base.training_slots import training_batch
from ofdma_agents.solvers.batches import bought_at, one_slot, solve
from ofdma_agents.solvers.hindsight import as_one_slot, solve_budget, stack
from ofdma_agents.solvers.kernels.entry import DISCRETE, SHARED
from ofdma_agents.tasks.energy_prices import EnergyPrices
from ofdma_agents.tasks.foresight.duals import BudgetDual
from ofdma_agents.tasks.scoring import Scoring
from ofdma_gym.kernels.model import POWER, SHARE, Model
from ofdma_gym.simulation.loop import Simulation

_CALIBRATION_CELLS = 2**15  # subchannels × users, over all the slots that the price is calibrated on
_CALIBRATION_SPENDS = np.geomspace(1 / 32, 32, 21)  # multiples of the even split
_PLANNED_SPENDS = np.geomspace(1 / 64, 256, 29)
_N_STATES, _SLOTS_A_STATE = 32, 8  # ranks of a slot's quality, and the slots that are solved for each
_COUNTED_SLOTS = 16  # of each training episode, for the moves between states
_PLANNED_SLOTS = 200


def _slopes(slots: Model, spends: np.ndarray) -> list[float]:
    """The prices at which these slots spend so much on average."""
    pooled = as_one_slot(slots)
    return [solve(pooled, np.array([len(slots.mean) * spend]), SHARED).price.item() for spend in spends]


def _middles(count: int) -> np.ndarray:
    """A few indices, which stand for equal parts of so many."""
    return np.unique((np.arange(_SLOTS_A_STATE) + 0.5) * count // _SLOTS_A_STATE).astype(np.int64)


def _quality(slots: Model) -> np.ndarray:
    """(B,) the mean over subchannels of the best user's weighted gain."""
    return (slots.weights.max(axis=3) * (slots.mean + slots.variance)).max(axis=2).mean(axis=1)


class PowerPrice(Allocator):
    """Spends power at the price at which an average slot spends the energy left ÷ the slots left.

    That price is calibrated once, on training seeds. The last slot spends whatever remains.
    """

    def _prepare(self) -> None:
        training = training_batch(self._simulation, _CALIBRATION_CELLS)
        for _ in range(min(self._layout.horizon // 2, 20)):  # the estimator settles
            training.advance()
        self._calibrate(training)

    def _calibrate(self, training: Simulation) -> None:
        self._spends = training.link.prior.power * _CALIBRATION_SPENDS
        self._log_prices = np.log(np.maximum(_slopes(stack([training.model]), self._spends), 1e-100))

    def _prices(self, situation: Situation) -> np.ndarray:
        log_spends = np.log(np.maximum(situation.even_split, self._spends[0]))
        return np.exp(np.interp(log_spends, np.log(self._spends), self._log_prices))

    def _allocate(self, situation: Situation) -> np.ndarray:
        model, prices = situation.model, self._prices(situation)
        parts = bought_at(model, situation.available, prices)
        spent = (parts[..., SHARE] * parts[..., POWER]).sum(axis=(1, 2))
        for i in np.flatnonzero((situation.slots_left <= 1) | (spent > situation.available)).tolist():
            parts[i] = solve(one_slot(model, i), situation.available[i : i + 1], DISCRETE).parts[0]
        return parts


class DynamicPrice(PowerPrice):
    """Spends power at the marginal value of its energy, which dynamic programming finds.

    The state is the slots left, the energy left, and the rank of the slot's quality. How that rank moves from slot to
    slot is counted on training seeds. So it saves more while good slots lie ahead, and spends freely near the end.
    """

    def _calibrate(self, training: Simulation) -> None:
        slots = stack([training.model])
        qualities = [_quality(slots)]
        for _ in range(_COUNTED_SLOTS):
            training.advance()
            qualities.append(_quality(training.model))
        groups = np.array_split(qualities[0].argsort(), max(min(training.n_envs // 16, _N_STATES), 1))
        self._qualities = np.array([np.median(qualities[0][group]) for group in groups])
        states = np.rint(self._state_of(np.array(qualities))).astype(np.int64)
        counts = 1e-3 * np.eye(len(groups))  # a state that was never met stays as it is
        np.add.at(counts, (states[:-1], states[1:]), 1)
        self._power = max(training.link.prior.power, 1e-300)
        samples = [stack([one_slot(slots, i) for i in group[_middles(len(group))]]) for group in groups]
        slopes = [_slopes(sample, self._power * _PLANNED_SPENDS) for sample in samples]
        transitions, n_slots = counts / counts.sum(axis=1, keepdims=True), min(self._layout.horizon, _PLANNED_SLOTS)
        self._table = EnergyPrices(_PLANNED_SPENDS, np.array(slopes), transitions, n_slots)

    def _state_of(self, quality: np.ndarray) -> np.ndarray:
        return np.interp(quality, self._qualities, np.arange(len(self._qualities)))

    def _prices(self, situation: Situation) -> np.ndarray:
        state = self._state_of(_quality(situation.model))
        return self._table.at(situation.slots_left, state, situation.even_split / self._power)


class BudgetScoring(Scoring):
    agents: ClassVar[dict[str, type[Agent]]] = {"dynamic-price": DynamicPrice, "power-price": PowerPrice}

    def bound(self, slots: Any, n_slots: int, index: int, script: Any) -> float:
        """A store of energy is a budget that all the slots' subchannels share, which only the paper's link allows."""
        return solve_budget(slots, self.task.power * self.task.settings.horizon).bound

    def relaxation(self) -> BudgetDual:
        return BudgetDual(self.oracle, self.task.power * self.task.settings.horizon)
