"""The duals of the tasks whose state is a sum over slots."""

from pathlib import Path
from typing import Any

import numpy as np

from ofdma_agents.links.oracle import Oracle
from ofdma_agents.solvers.hindsight import as_one_slot, stack
from ofdma_agents.solvers.kernels.entry import choice_at
from ofdma_agents.solvers.kernels.response import CHOSEN_POWER
from ofdma_agents.solvers.problems import open_problem
from ofdma_agents.tasks.foresight.dual import Dual
from ofdma_gym.kernels.cache import digest_of
from ofdma_gym.kernels.model import POWER, SHARE, Model
from ofdma_gym.simulation.played import Played

_ROUNDING = 1e-12


class FairDual(Dual):
    """A price for each user's mean goodput x, since ln(1 + x ÷ ε) ≤ p·(ε + x) − ln(p·ε) − 1."""

    baseline = "forecast-pf"

    def __init__(self, oracle: Oracle, epsilon: float, uses: int) -> None:
        """`uses` are the subchannels of a whole episode."""
        super().__init__(oracle)
        self.n_prices, self._epsilon, self._uses = oracle.link.n_users, epsilon, uses

    def value(self, slots: Any, prices: np.ndarray, proves: bool = False) -> tuple[float, np.ndarray]:
        answer = (self.oracle.prove if proves else self.oracle.search)(slots, prices)
        return answer.worth.sum() / self._uses, answer.earned / self._uses

    def used(self, played: Played) -> np.ndarray:
        return self.oracle.link.goodput(played.slots, played.parts) / self._uses

    def closing(self, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return prices * self._epsilon - np.log(prices * self._epsilon) - 1 + _ROUNDING, self._epsilon - 1 / prices

    def identity(self) -> tuple[Any, ...]:
        return digest_of(Path(__file__)), self.oracle.identity(), self._epsilon, self._uses

    def rough_slopes(self, slots: Any, prices: np.ndarray) -> np.ndarray:
        """Where a search is dear, each subchannel goes to the highest price × rate."""
        if self.oracle.search_proves:
            return super().rough_slopes(slots, prices)
        link = self.oracle.link
        rates = self.oracle.rates(link.seen(slots), np.full(len(prices), link.prior.power), prices)
        winners = (rates * prices[:, None]).argmax(axis=2)[..., None] == np.arange(self.n_prices)
        return (rates * winners).sum(axis=1) / self._uses


class BudgetDual(Dual):
    """One price, for energy."""

    n_prices, baseline = 1, "dynamic-price"

    def __init__(self, oracle: Oracle, energy: float) -> None:
        super().__init__(oracle)
        self._energy = energy

    def value(self, slots: Model, prices: np.ndarray, proves: bool = False) -> tuple[float, np.ndarray]:
        """To pay p for power is to pay 1 for a channel that is p times weaker, so all the slots are solved as one."""
        model, scale = stack([slots]), 1 / prices[..., None]
        pooled = as_one_slot(model._replace(mean=model.mean * scale, variance=model.variance * scale))
        accuracy = float(self.oracle.link.prior.power * prices.sum())  # a budget that sets only the tolerances
        choice, bound = choice_at(open_problem(pooled, 0, accuracy), 1.0)
        n_subchannels = model.mean.shape[1]
        spent = choice[:, CHOSEN_POWER].reshape(len(prices), -1).sum(axis=1, keepdims=True) / prices
        return (bound - accuracy * (1 - _ROUNDING)) / n_subchannels, -spent / n_subchannels

    def used(self, played: Played) -> np.ndarray:
        return -(played.parts[..., SHARE] * played.parts[..., POWER]).sum(axis=2).mean(axis=1, keepdims=True)

    def closing(self, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        slope = self._energy / self.oracle.link.n_subchannels
        return prices * slope, np.full_like(prices, slope)

    def identity(self) -> tuple[Any, ...]:
        return digest_of(Path(__file__)), self.oracle.identity(), self._energy
