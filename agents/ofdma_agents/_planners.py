"""Causal baselines for the sequential tasks."""

import dataclasses
from typing import Any, ClassVar

import numpy as np

from ofdma_agents._agent import Allocator, Situation
from ofdma_agents._baselines import equal_power_to
from ofdma_agents._batches import one_slot, solve
from ofdma_agents._seeds import Purpose, env_seeds
from ofdma_agents.solvers._hindsight import as_one_slot, stack
from ofdma_agents.solvers._kernels.entry import DISCRETE, EQUAL_POWER, PRICE, SHARED, choice_at
from ofdma_agents.solvers._kernels.response import CHOSEN_POWER
from ofdma_agents.solvers._kernels.steps import write_choice
from ofdma_agents.solvers._solution import open_problem
from ofdma_gym._kernels.model import Model
from ofdma_gym.envs._simulation import Simulation

_CALIBRATION_CELLS = 2**15  # subchannels × users, over all the slots that the price is calibrated on
_CALIBRATION_SPENDS = np.geomspace(1 / 32, 32, 21)  # multiples of the even split


class _Planner(Allocator):
    task: ClassVar[str]

    def __init__(self, env: Any, seed: int = 0, threads: int = 1) -> None:
        super().__init__(env, seed, threads)
        if self._layout.task != self.task:
            raise ValueError(f"this agent is for the {self.task} task, as in OFDMA-SRA-{self.task.title()}-v0")


class PowerPrice(_Planner):
    """Buys power at the price at which an average slot spends the energy left ÷ the slots left.

    That price is calibrated once, on training seeds. The last slot spends whatever remains.
    """

    task = "budget"

    def __init__(self, env: Any, seed: int = 0, threads: int = 1) -> None:
        super().__init__(env, seed, threads)
        layout = self._layout
        n_slots = max(min(_CALIBRATION_CELLS // (layout.n_subchannels * layout.n_users), 4096), 1)
        training = Simulation(dataclasses.replace(self._simulation.settings, trace_span="train"), n_slots)
        training.reset([np.random.default_rng(s) for s in env_seeds(Purpose.TRAINING, 0, n_slots)])
        for _ in range(min(layout.horizon // 2, 20)):  # the estimator settles
            training.advance()
        self._spends = training.prior.power * _CALIBRATION_SPENDS
        pooled = as_one_slot(stack([training.model]))
        prices = [solve(pooled, np.array([n_slots * spend]), SHARED)[1][0, PRICE] for spend in self._spends]
        self._log_prices = np.log(np.maximum(prices, 1e-100))

    def _allocate(self, situation: Situation) -> np.ndarray:
        model = situation.model
        log_spends = np.log(np.maximum(situation.even_split, self._spends[0]))
        prices = np.exp(np.interp(log_spends, np.log(self._spends), self._log_prices))
        parts = np.zeros((*model.mean.shape[:2], 2, 4))
        for i, available in enumerate(situation.available):
            problem = open_problem(model, i, float(available))
            choice, _ = choice_at(problem, float(prices[i]))
            if situation.slots_left[i] > 1 and choice[:, CHOSEN_POWER].sum() <= available:
                write_choice(problem, choice, parts[i])
            else:
                parts[i] = solve(one_slot(model, i), situation.available[i : i + 1], DISCRETE)[0][0]
        return parts


def _weighted(model: Model, totals: np.ndarray) -> Model:
    return model._replace(weights=(1 / totals)[:, None, :, None].copy())


class RoundRobin(_Planner):
    """Users take turns on each subchannel, at equal power, with the best MCS under the belief."""

    task = "fair"

    def _allocate(self, situation: Situation) -> np.ndarray:
        turns = situation.slots_left.astype(np.int64)[:, None] + np.arange(self._layout.n_subchannels)
        return equal_power_to(turns % self._layout.n_users, situation.model, situation.even_split)


class ProportionalFair(_Planner):
    """The classic rule: equal power, to the user with the most goodput ÷ (ε + its mean goodput so far)."""

    task = "fair"

    def _allocate(self, situation: Situation) -> np.ndarray:
        epsilon, horizon = self._simulation.settings.epsilon, self._layout.horizon
        elapsed = np.maximum(horizon - situation.slots_left, 1)[:, None]
        averages = epsilon + (situation.served - epsilon) * horizon / elapsed
        return solve(_weighted(situation.model, averages), situation.even_split, EQUAL_POWER)[0]


class GradientDSRA(_Planner):
    """DSRA, with each user weighted by the objective's slope in its goodput."""

    task = "fair"

    def _allocate(self, situation: Situation) -> np.ndarray:
        return solve(_weighted(situation.model, situation.served), situation.even_split, DISCRETE)[0]
