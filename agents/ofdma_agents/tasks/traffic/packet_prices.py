"""The traffic task's dual, with a price for each packet that may move while the packet waits.

Arrays are (B, T, K). A user's packets that arrive in one slot share a price, which is kept at that slot. It is their
*last price* plus the user's *drift* now, less the drift in their last slot. docs/traffic.md has the proof.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ofdma_agents.links.oracle import Oracle
from ofdma_agents.tasks.traffic.episode import ROUNDING
from ofdma_gym.kernels.jit import kernel

Serve = Callable[[np.ndarray], np.ndarray]  # from the slots' prices to the goodput that is worth the most at those

_FIRST_GUESS = 0.7  # of a bit's value
_ROUGH_STEPS, _ROUGH_PACE = 80, 0.5  # of a search from that guess, on rough rates
_STEPS, _DEAR_STEPS, _PACE = 40, 8, 0.35  # of the oracle's search from there, where it is cheap and where it is not
_NEAR = 0.06  # on rough rates, users whose bids are this near the best share a subchannel, which steadies a search
_FEW_BITS = 3.0  # about what one subchannel carries. A smaller packet's price is moved more gently.


class Queued(NamedTuple):
    arriving: np.ndarray  # bits
    lifetime: np.ndarray  # (K,)
    value: np.ndarray  # (K,) of a bit

    @property
    def first_guess(self) -> np.ndarray:
        return np.broadcast_to(_FIRST_GUESS * self.value, self.arriving.shape).copy()

    @property
    def last_slots(self) -> np.ndarray:
        """(T, K) for a packet that arrives in each slot."""
        n_slots = self.arriving.shape[1]
        return np.minimum(np.arange(n_slots)[:, None] + self.lifetime, n_slots) - 1

    def while_alive(self, amounts: np.ndarray) -> np.ndarray:
        """For each slot, the sum of the amounts of the packets that have arrived and are not past their deadline."""
        so_far = np.pad(amounts.cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))
        oldest = np.maximum(np.arange(amounts.shape[1])[:, None] + 1 - self.lifetime, 0)
        return so_far[:, 1:] - np.take_along_axis(so_far, oldest[None], axis=1)

    def surplus(self, last_prices: np.ndarray) -> float:
        """What the packets are worth above their last prices."""
        return float((self.arriving * np.maximum(self.value - last_prices, 0)).sum())


class Response(NamedTuple):
    """To one set of prices."""

    dual_value: float  # which no oracle has proven
    goodput: np.ndarray
    received: np.ndarray  # by the packets that arrived in each slot, over all their life


def respond(queued: Queued, last_prices: np.ndarray, drift: np.ndarray, serve: Serve) -> Response:
    prices, owners = _highest_prices(queued.arriving, queued.lifetime, last_prices, drift)
    goodput = serve(prices) * (prices > 0)
    received = np.bincount(owners.ravel(), goodput.ravel(), owners.size).reshape(owners.shape)
    return Response(float((prices * goodput).sum()) + queued.surplus(last_prices), goodput, received)


def descend(
    queued: Queued, last_prices: np.ndarray, drift: np.ndarray, serve: Serve, n_steps: int, pace: float
) -> tuple[np.ndarray, Response]:
    """A subgradient search, in which a packet that is left short bids more.

    Returns the best last prices that it met, and the mean response over its second half.
    """
    best, lowest, responses = last_prices, np.inf, []
    for step in range(n_steps):
        responses.append(response := respond(queued, last_prices, drift, serve))
        if response.dual_value < lowest:
            best, lowest = last_prices, response.dual_value
        shortfall = np.maximum((queued.arriving - response.received) / (queued.arriving + _FEW_BITS), -1.5)
        stride = pace * (1 - step / n_steps) * (np.maximum(last_prices, 0) + 0.1 * queued.value)
        last_prices = np.minimum(last_prices + stride * shortfall, queued.value)
    late = responses[n_steps // 2 :]
    return best, Response(*(np.mean(field, axis=0) for field in zip(*late, strict=True)))


def roughly_best(queued: Queued, drift: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """Last prices, for (B, T, K, N) rates at an even share of the power."""
    return descend(queued, queued.first_guess, drift, by_rates(rates), _ROUGH_STEPS, _ROUGH_PACE)[0]


def by_rates(rates: np.ndarray) -> Serve:
    """Each subchannel goes to the highest price × rate. A fit needs too many responses to ask the oracle for them."""
    return lambda prices: _rough_goodput(rates, prices)


def proven_at(oracle: Oracle, slots: Any, queued: Queued, last_prices: np.ndarray, drift: np.ndarray) -> tuple[float]:
    """The dual value of one episode. No plan's return plus its credit is more."""
    prices = _highest_prices(queued.arriving, queued.lifetime, last_prices, drift)[0][0]
    worth = oracle.prove(slots, prices).worth.sum() if prices.any() else 0.0
    largest = queued.value + np.abs(last_prices) + np.abs(drift).max()
    return (worth + queued.surplus(last_prices) + ROUNDING * (queued.arriving * largest).sum(),)


def proven_in_hindsight(
    oracle: Oracle, slots: Any, queued: Queued, drift: np.ndarray, rates: np.ndarray
) -> tuple[float]:
    """The same at the best last prices that a search finds. A poor search only loosens the bound."""

    def serve(prices: np.ndarray) -> np.ndarray:
        return oracle.search(slots, prices[0]).earned[None]

    n_steps = _STEPS if oracle.search_proves else _DEAR_STEPS
    last_prices, _ = descend(queued, roughly_best(queued, drift, rates), drift, serve, n_steps, _PACE)
    return proven_at(oracle, slots, queued, last_prices, drift)


@kernel
def _highest_prices(
    arriving: np.ndarray, lifetime: np.ndarray, last_prices: np.ndarray, drift: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The highest price among each user's live packets, or 0 if that is more, and the flat index of its packet."""
    n_episodes, n_slots, n_users = arriving.shape
    prices, owners = np.zeros(arriving.shape), np.zeros(arriving.shape, np.int64)
    for b in range(n_episodes):
        for first in range(n_slots):
            for k in range(n_users):
                if arriving[b, first, k] > 0:
                    end = min(first + lifetime[k], n_slots)
                    for t in range(first, end):
                        price = last_prices[b, first, k] + (drift[b, t, k] - drift[b, end - 1, k])
                        if price > prices[b, t, k]:
                            prices[b, t, k], owners[b, t, k] = price, (b * n_slots + first) * n_users + k
    return prices, owners


@kernel
def _rough_goodput(rates: np.ndarray, prices: np.ndarray) -> np.ndarray:
    n_episodes, n_slots, n_users, n_subchannels = rates.shape
    goodput, bidders = np.zeros(prices.shape), np.empty(n_users, np.int64)
    for b in range(n_episodes):
        for t in range(n_slots):
            count = 0
            for k in range(n_users):
                bidders[count] = k
                count += prices[b, t, k] > 0
            for n in range(n_subchannels):
                least, total = 0.0, 1e-30
                for i in range(count):
                    least = max(least, (1 - _NEAR) * prices[b, t, bidders[i]] * rates[b, t, bidders[i], n])
                for i in range(count):
                    total += max(prices[b, t, bidders[i]] * rates[b, t, bidders[i], n] - least, 0.0)
                for i in range(count):
                    k = bidders[i]
                    rate = rates[b, t, k, n]
                    goodput[b, t, k] += max(prices[b, t, k] * rate - least, 0.0) * (rate / total)
    return goodput
