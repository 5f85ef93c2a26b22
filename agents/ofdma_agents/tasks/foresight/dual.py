"""The bound for one episode, given prices whose mean move is 0."""

import abc
from typing import Any

import numpy as np

from ofdma_agents.links.oracle import Oracle
from ofdma_gym.simulation.played import Played

_EVALUATIONS = 12  # in the search for a shift, which only tightens the bound
_LOWEST_PRICE = 0.05  # after the shift, against what it was


class Dual(abc.ABC):
    """A task whose return is at most Σ over slots of value(p) + closing(p), for any one vector p of D prices."""

    n_prices: int
    baseline: str  # the agent whose credit is the control variate. The stronger it is, the less noise is left.

    def __init__(self, oracle: Oracle) -> None:
        self.oracle = oracle

    @abc.abstractmethod
    def value(self, slots: Any, prices: np.ndarray, proves: bool = False) -> tuple[float, np.ndarray]:
        """The sum of what the slots are worth, each at its own (D,) prices, and each one's slopes in those."""

    @abc.abstractmethod
    def used(self, played: Played) -> np.ndarray:
        """(B, D) the slopes of what a policy's own allocations are worth."""

    @abc.abstractmethod
    def closing(self, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The term for the whole episode, by price, and its slopes."""

    @abc.abstractmethod
    def identity(self) -> tuple[Any, ...]:
        """All that the two depend on, so that a bound can be kept on disk."""

    def rough_slopes(self, slots: Any, prices: np.ndarray) -> np.ndarray:
        """For fitting a penalty, which needs very many."""
        return self.value(slots, prices)[1]


def causal_bound(dual: Dual, slots: Any, prices: np.ndarray) -> tuple[float]:
    """For an episode's slots and their (T, D) prices. Its mean over episodes bounds every causal policy's.

    Each slot is credited (its price − the last) × what it used. That has mean 0 for a causal policy, since all later
    moves of the price do. With the credit, the hindsight problem's dual has these prices plus any one shift.
    """
    from scipy.optimize import minimize

    last = prices[-1]

    def shifted(shift: np.ndarray, proves: bool = False) -> tuple[float, np.ndarray]:
        value, slopes = dual.value(slots, prices + shift * last, proves)
        closing, closing_slopes = dual.closing(last + shift * last)
        return value + closing.sum(), last * (slopes.sum(axis=0) + closing_slopes)

    lowest = (_LOWEST_PRICE - 1) * prices.min(axis=0) / last
    found = minimize(
        shifted,
        np.zeros(len(last)),
        jac=True,
        method="L-BFGS-B",
        bounds=[(one, None) for one in lowest],
        options={"maxfun": _EVALUATIONS, "maxiter": _EVALUATIONS, "ftol": 1e-5},
    )
    return shifted(np.maximum(found.x, lowest), proves=True)[:1]
