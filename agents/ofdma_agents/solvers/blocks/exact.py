"""The greatest weighted sum of the staircases' values over all allocations, which bounds that of the expected bits.

With a price λ ≥ 0 on each group, let a user's surplus on a set be its weighted bits less
the set's price, and its regret be its greatest surplus less that. For every allocation,

    worth = dual − Σ regrets − the price of the idle groups,   where dual = Σ λ + Σ greatest surpluses.

So one that beats a known allocation has regrets that sum to at most dual − its worth, and a dynamic programme over the
sets that are taken need follow no others. Any prices give the same answer, and good ones leave very few sets. Each
set's value starts as the ramps' bound, and is lowered to the staircases' only if it could matter.
"""

import math

import numpy as np

from ofdma_agents.solvers.blocks.envelopes import Channel, Envelopes
from ofdma_agents.solvers.blocks.sets import fill_set_sums, tight_bits
from ofdma_gym.kernels.jit import hot, inner, kernel

_PRICE_ROUNDS = 40
_PATIENCE = 3  # rounds without a lower dual value, after which the steps are halved
_CLOSE_ENOUGH = 3e-3  # a duality gap that leaves the dynamic programme less work than more rounds would be
_DOUBLE_ROUNDING = 1e-11  # of the dual value, which no term of a sum here exceeds by much


@hot
def _tighten(
    envelopes: Envelopes,
    channel: Channel,
    k: int,
    weight: float,
    bits: np.ndarray,
    is_tight: np.ndarray,
    cost: np.ndarray,
    known: int,
    margin: float,
) -> int:
    """Find user k's best set, starting from a `known` tight one, and tighten all within `margin` of its surplus."""
    best, greatest = known, weight * bits[known] - cost[known]
    for mask in range(len(bits)):
        if weight * bits[mask] - cost[mask] >= greatest - margin:
            if not is_tight[mask]:
                bits[mask], is_tight[mask] = tight_bits(envelopes, channel, k, mask), True
            if weight * bits[mask] - cost[mask] > greatest:
                best, greatest = mask, weight * bits[mask] - cost[mask]
    return best


@inner
def _least_regret(regret: np.ndarray, cost: np.ndarray, allowance: float, user: np.ndarray) -> float:
    """The least sum of regrets and idle prices, with its allocation in `user`. Or `allowance`, if none is less."""
    n_users, n_sets = regret.shape
    least, last_set = np.zeros(n_sets), np.zeros((n_users, n_sets), np.int32)
    least[1:] = math.inf
    for k in range(n_users):
        following, usable = np.zeros(n_sets), 0
        following[:] = math.inf
        for mask in range(n_sets):
            if regret[k, mask] < allowance:
                usable |= mask
        for taken in range(n_sets):
            mask = free = usable & ~taken
            while least[taken] < allowance:
                total = least[taken] + regret[k, mask]
                if total < allowance and total < following[taken | mask]:
                    following[taken | mask], last_set[k, taken | mask] = total, mask
                if mask == 0:
                    break
                mask = (mask - 1) & free
        least = following
    best = -1
    for taken in range(n_sets):
        if least[taken] + cost[n_sets - 1 - taken] < allowance:
            best, allowance = taken, least[taken] + cost[n_sets - 1 - taken]
    if best >= 0:
        user[:] = -1
        for k in range(n_users - 1, -1, -1):
            for n in range(len(user)):
                if last_set[k, best] >> n & 1:
                    user[n] = k
            best -= last_set[k, best]
    return allowance


@kernel
def maximise(
    envelopes: Envelopes, channel: Channel, weights: np.ndarray, table: np.ndarray, user: np.ndarray, worth: np.ndarray
) -> float:
    """The greatest worth. `user` starts as an allocation whose users have that `worth`, and ends as the best."""
    (n_users, n_sets), n_groups, known = table.shape, len(user), worth.sum()
    is_tight, choice = np.zeros(table.shape, np.bool_), np.zeros(n_users, np.int64)
    cost, prices, best_prices, excess = np.zeros(n_sets), np.zeros(n_groups), np.zeros(n_groups), np.zeros(n_groups)
    for n in range(n_groups):
        if user[n] >= 0:
            choice[user[n]] |= 1 << n
            n_shared = 0
            for other in user:
                n_shared += other == user[n]
            prices[n] = worth[user[n]] / n_shared
    for k in range(n_users):
        table[k, choice[k]], is_tight[k, choice[k]] = tight_bits(envelopes, channel, k, choice[k]), True

    # Subgradient steps of Polyak's length lower the dual value.
    dual, length, stalled = math.inf, 1.0, 0
    for _ in range(_PRICE_ROUNDS):
        fill_set_sums(prices, cost)
        value, excess[:] = cost[-1], -1.0
        for k in range(n_users):
            choice[k] = _tighten(envelopes, channel, k, weights[k], table[k], is_tight[k], cost, choice[k], 0.0)
            value += weights[k] * table[k, choice[k]] - cost[choice[k]]
            for n in range(n_groups):
                excess[n] += choice[k] >> n & 1
        norm, stalled = 0.0, 0 if value < dual else stalled + 1
        for n in range(n_groups):
            norm += excess[n] ** 2
            if value < dual:
                best_prices[n] = prices[n]
        dual = min(dual, value)
        if norm == 0 or dual <= known * (1 + _CLOSE_ENOUGH):
            break
        if stalled == _PATIENCE:
            length, stalled = length / 2, 0
        for n in range(n_groups):
            prices[n] = max(prices[n] + length * (value - known) / norm * excess[n], 0.0)

    fill_set_sums(best_prices, cost)
    allowance, dual = max(dual - known, 0.0), cost[-1]
    for k in range(n_users):
        best = _tighten(envelopes, channel, k, weights[k], table[k], is_tight[k], cost, choice[k], allowance)
        greatest = weights[k] * table[k, best] - cost[best]
        dual += greatest
        for mask in range(n_sets):
            table[k, mask] = greatest - (weights[k] * table[k, mask] - cost[mask])
    return dual - _least_regret(table, cost, allowance, user) + _DOUBLE_ROUNDING * dual
