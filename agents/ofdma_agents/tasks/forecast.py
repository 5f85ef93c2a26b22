"""Proportional fairness that plans to the episode's end."""

import math
from typing import Any

import numpy as np

from ofdma_agents.base.agent import Situation, situation_in
from ofdma_agents.base.training_slots import training_batch
from ofdma_agents.storage.tuned import constants_for
from ofdma_agents.tasks.scheduler import Scheduler, matched
from ofdma_gym.kernels.slots import NATS_PER_UNIT
from ofdma_gym.simulation.loop import Simulation

_TRAINING_GAINS = 2**16  # subchannels × users, over all the training episodes
_SAMPLED_SLOTS, _SLOTS_APART = 4, 11  # of each
_MOST_KINDS, _N_QUANTILES = 128, 256  # users are sorted into kinds, and each kind's rates into quantiles
_SHARPNESS = 8  # a subchannel to come is split in proportion to this power of the bids, which smooths the sample
_ROUNDS = 3  # of the forecast in each slot, which starts from that of the slot before
_DAMPING = 0.7  # of Newton's step, since all users take theirs at once


def served_in(situation: Situation, epsilon: float) -> np.ndarray:
    """(B, K): ε + each user's goodput so far ÷ the horizon."""
    if (situation.state["served"] < 0).any():
        raise ValueError("the observation holds a negative state: a baseline needs it unnormalised")
    return epsilon * np.exp(NATS_PER_UNIT * situation.state["served"])


def final_totals(served: np.ndarray, time_left: np.ndarray, rates: np.ndarray, guess: np.ndarray) -> np.ndarray:
    """Improve a guess at F = served + time_left × a user's mean goodput, if subchannels go to the highest rate ÷ F.

    That is where the sum of ln F is greatest. `rates` (B, S, K) are a sample of the subchannels to come.
    """
    bids = (rates / np.maximum(rates.max(axis=2, keepdims=True), 1e-300)) ** _SHARPNESS
    for _ in range(_ROUNDS):
        shares = bids * ((guess.min(axis=1, keepdims=True) / guess) ** _SHARPNESS)[:, None]
        shares /= np.maximum(shares.sum(axis=2, keepdims=True), 1e-300)
        to_come = time_left[:, None, None] * shares * rates
        final = served + to_come.mean(axis=1)
        elasticity = _SHARPNESS * (to_come * (1 - shares)).mean(axis=1) / final
        guess = guess * (final / guess) ** (_DAMPING / (1 + elasticity))
    return guess


class ForecastPF(Scheduler):
    """Weights each user by 1 ÷ a forecast of its final total, so that it can wait for the user's good slots.

    The forecast takes the rates that users of the same average gain had on training seeds, times `optimism`. The first
    belief's variance tells that gain. Where it is zero, the mean gain so far stands in. The link's solver allocates if
    `uses_solver`, and otherwise each subchannel goes to the highest weighted rate. Where the CSI has a Kalman
    filter, it acts on that.
    """

    note = "It knows the channel's statistics, from training seeds."
    has_tuned_constants = True

    @classmethod
    def suits(cls, simulation: Simulation) -> bool:
        return simulation.link.n_cells == 1

    def _prepare(self) -> None:
        super()._prepare()
        self.constants = constants_for("forecast-pf", self._simulation.settings)
        training = training_batch(self._simulation, _TRAINING_GAINS)
        first, rates, gains = situation_in(training, training.observe()), [], []
        for _ in range(_SAMPLED_SLOTS):
            for _ in range(_SLOTS_APART):
                training.advance()
            situation = situation_in(training, training.observe())
            slots = self._estimate(situation, np.tile(self._blank_memory(), (training.n_envs, 1)))
            rates.append(self.oracle.rates(slots, situation.even_split, np.ones_like(situation.state["served"])))
            gains.append(situation.model.mean)
        self._reads_variance = bool(first.model.variance.any())
        signs = (self._variance_in(first) if self._reads_variance else np.mean(gains, axis=(0, 2))).ravel()
        by_user = np.hstack(rates).mT.reshape(len(signs), -1)
        kinds = np.array_split(signs.argsort(), min(max(len(signs) // 32, 1), _MOST_KINDS))
        self._signs = np.array([np.median(signs[kind]) for kind in kinds])
        levels = (np.arange(_N_QUANTILES) + 0.5) / _N_QUANTILES
        self._quantiles = np.array([np.quantile(by_user[kind], levels) for kind in kinds])
        in_order = np.tile(np.arange(_N_QUANTILES), (self._layout.n_users, 1))
        self._shuffled = np.random.default_rng(0).permuted(in_order, axis=1).T  # users fade independently
        if self.tracking.kalman:  # only now, since it would take long to start on all those users
            self.tracker = self.tracking.kalman(self._simulation)

    @property
    def _memory_shape(self) -> tuple[int, ...]:
        """Each user's sign of its average gain, its forecast, and then the tracker's memory."""
        return (2 * self._layout.n_users + math.prod(self.tracker.memory_shape or (0,)),)

    def _blank_memory(self) -> np.ndarray:
        tracked = self.tracker.blank_memory().ravel() if self.tracker.memory_shape else np.empty(0)
        return np.append(np.zeros(2 * self._layout.n_users), tracked)

    def _estimate(self, situation: Situation, memory: np.ndarray) -> Any:
        tracked = memory[:, 2 * self._layout.n_users :].reshape(len(memory), *self.tracker.memory_shape or (0,))
        return self.oracle.slots_in(self.tracker.corrected(situation, tracked))

    def _variance_in(self, situation: Situation) -> np.ndarray:
        return np.broadcast_to(situation.model.variance, situation.model.mean.shape).mean(axis=1)

    def priorities(self, situation: Situation) -> np.ndarray:
        """Those of one that has no memory of earlier slots."""
        return 1 / self._forecast(situation, np.tile(self._blank_memory(), (len(situation.available), 1)))

    def _forecast(self, situation: Situation, memory: np.ndarray) -> np.ndarray:
        n_users, horizon = self._layout.n_users, self._layout.horizon
        sign, forecast = memory[:, :n_users], memory[:, n_users : 2 * n_users]
        is_new = forecast <= 0
        if self._reads_variance:
            sign[:] = np.where(is_new, self._variance_in(situation), sign)
        else:
            n_seen = np.where(is_new, 1, horizon - situation.slots_left[:, None] + 1)
            sign += (situation.model.mean.mean(axis=1) - sign) / np.maximum(n_seen, 1)
        kind = np.rint(np.interp(sign, self._signs, np.arange(len(self._signs)))).astype(np.int64)
        rates = self.constants["optimism"] * self._quantiles[kind[:, None], self._shuffled]
        served = served_in(situation, self._simulation.task.keywords.epsilon)
        guess = np.where(is_new, served + 2 * rates.mean(axis=1) / n_users, forecast)
        forecast[:] = final_totals(served, situation.slots_left / horizon, rates, guess)
        return forecast

    def _allocate(self, situation: Situation, memory: np.ndarray) -> np.ndarray:
        slots, budgets = self._estimate(situation, memory), situation.even_split
        weights = 1 / self._forecast(situation, memory)
        if self.constants["uses_solver"]:
            return self.oracle.allocate(slots, weights, budgets)
        rates = self.oracle.rates(slots, budgets, weights)
        return matched(self.oracle, slots, budgets, rates, weights, np.full(weights.shape, np.inf), False)
