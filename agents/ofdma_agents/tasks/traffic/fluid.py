"""The hindsight bound where every bit in time pays. docs/traffic.md has the proof.

HiGHS only suggests prices and a mix of schedules. The bound is computed from those prices here, and the plan is played
through the real queues, so neither depends on its tolerances.
"""

import math
from typing import NamedTuple

import numpy as np

from ofdma_agents.tasks.traffic.episode import ROUNDING, Episode, Proof

GAP = 1.5e-3  # between the plan and the bound, at which the search stops
_TINY_GAP, TINY_CELLS = 1e-7, 64  # an episode of so few slots × users is solved in full, since that is cheap
_MAX_ROUNDS = 100
_SMOOTHING = 0.6  # prices swing widely from round to round, so this much of the best so far is mixed in
_IDLE_ROUNDS = 3  # a schedule that the plan has not used for so long is forgotten
_LOWEST_PRICE = 1e-9  # of a bit, against its value. A user with a backlog then takes what nobody else wants.


class Demand(NamedTuple):
    """Each array is (T, K)."""

    arriving: np.ndarray  # bits
    alive: np.ndarray  # bits that have arrived and are not past their deadline, served or not
    is_open: np.ndarray  # whether there are any


class Mix(NamedTuple):
    """The best plan that shares each slot in time between the schedules found so far."""

    fractions: np.ndarray  # of its slot, for each schedule
    prices: np.ndarray  # (T, K) what one more bit of service would add
    value: float


def demand_of(episode: Episode) -> Demand:
    n_slots, n_users = episode.shape

    def by_slot(slots: np.ndarray, amounts: np.ndarray | None) -> np.ndarray:
        return np.bincount(slots * n_users + episode.user, amounts, (n_slots + 1) * n_users).reshape(-1, n_users)[:-1]

    is_open = np.cumsum(by_slot(episode.slot, None) - by_slot(episode.end, None), axis=0) > 0
    arriving = by_slot(episode.slot, episode.size)
    alive = np.maximum(np.cumsum(arriving - by_slot(episode.end, episode.size), axis=0), 0) * is_open
    return Demand(arriving, alive, is_open)


class Round(NamedTuple):
    """The best that every slot can do at one set of prices."""

    prices: np.ndarray  # (T, K)
    slot_dual: np.ndarray  # (T,) no schedule's prices · goodput is more, if the oracle's search proves that
    goodput: np.ndarray  # (T, K) of the schedules that are worth the most


def best_round(episode: Episode, prices: np.ndarray) -> Round:
    answer, n_draws = episode.oracle.search(episode.slots, np.tile(prices, (episode.n_draws, 1))), episode.n_draws
    return Round(
        prices, answer.worth.reshape(n_draws, -1).mean(axis=0), answer.earned.reshape(-1, *prices.shape).mean(axis=0)
    )


def cheapest(episode: Episode, prices: np.ndarray) -> np.ndarray:
    """(T, K) the least price in the window of a packet that arrives in each slot."""
    from scipy.ndimage import minimum_filter1d

    least = np.empty_like(prices)
    for k, lifetime in enumerate(np.minimum(episode.rules.lifetime, len(prices)).tolist()):
        least[:, k] = minimum_filter1d(prices[:, k], lifetime, mode="nearest", origin=-(lifetime // 2))
    return least


def dual_value(episode: Episode, demand: Demand, prices: np.ndarray, slot_dual: np.ndarray) -> float:
    """What the slots are worth at these prices, and what the packets are worth above the least price that they meet."""
    surplus = demand.arriving * np.maximum(episode.rules.value - cheapest(episode, prices), 0)
    return float(slot_dual.sum() + surplus.sum() * (1 + ROUNDING))


def proven_value(episode: Episode, prices: np.ndarray) -> float:
    """The dual value, with the oracle's proof of what each slot is worth. Slots with no price need none."""
    slot_dual = episode.oracle.prove(episode.slots, prices).worth if prices.any() else np.zeros(1)
    return dual_value(episode, demand_of(episode), prices, slot_dual)


class Search(NamedTuple):
    prices: np.ndarray  # (T, K) the best that were tried
    value: float  # their dual value, which is proven only if the oracle's search proves
    service: np.ndarray  # (T, K) the plan's goodput


def solve_fluid(episode: Episode, gap: float = GAP, rounds: list[Round] | None = None) -> Proof:
    """The rounds of the search are appended to `rounds`."""
    if math.prod(episode.shape) <= TINY_CELLS:
        gap = min(gap, _TINY_GAP)
    prices, value, service = search_prices(episode, gap, rounds)
    if not episode.oracle.search_proves:
        value = proven_value(episode, prices)
    return Proof(min(episode.offered, value), episode.earnings(service), service)


def search_prices(episode: Episode, gap: float, rounds: list[Round] | None = None) -> Search:
    """Column generation: each round adds every slot's best schedule at the present prices, and mixes them anew."""
    demand, value = demand_of(episode), episode.rules.value
    ceiling = value * demand.is_open
    offered, service = episode.offered, np.zeros(episode.shape)
    if not len(episode.size):
        return Search(ceiling, 0.0, service)
    prices = best_prices = ceiling / 2
    slots, schedules, last_used = np.empty(0, np.int64), np.empty((0, len(value))), np.empty(0)
    lowest = np.inf
    for round_number in range(_MAX_ROUNDS):
        best = best_round(episode, np.clip(prices, _LOWEST_PRICE * ceiling, ceiling))
        if rounds is not None:
            rounds.append(best)
        bound = dual_value(episode, demand, best.prices, best.slot_dual)
        if bound < lowest:
            lowest, best_prices = bound, best.prices
        upper = min(offered, lowest)
        new = np.flatnonzero(demand.is_open.any(axis=1))
        kept = last_used >= round_number - _IDLE_ROUNDS
        slots = np.concatenate([slots[kept], new])
        schedules = np.concatenate([schedules[kept], (best.goodput * demand.is_open)[new]])
        last_used = np.concatenate([last_used[kept], np.full(len(new), round_number)])
        if (mix := _best_mix(demand, value, slots, schedules)) is None:
            break
        last_used[mix.fractions > 0] = round_number
        service = service_of(mix.fractions, slots, schedules, len(service))
        if upper - mix.value <= gap * upper:
            break
        prices = _SMOOTHING * best_prices + (1 - _SMOOTHING) * mix.prices
    return Search(best_prices, lowest, service)


def service_of(fractions: np.ndarray, slots: np.ndarray, schedules: np.ndarray, n_slots: int) -> np.ndarray:
    """(T, K) goodput. The fractions are scaled to fill each slot exactly, whatever the solver's tolerances."""
    filled = np.bincount(slots, fractions, n_slots)
    service = np.zeros((n_slots, schedules.shape[1]))
    np.add.at(service, slots, schedules * (fractions / np.maximum(filled[slots], 1e-300))[:, None])
    return service


def _best_mix(demand: Demand, value: np.ndarray, slots: np.ndarray, schedules: np.ndarray) -> Mix | None:
    """A linear program for the least value dropped, or None if HiGHS fails.

    For each open (slot, user): carried in + arriving ≤ service + dropped + carried out. A queue that is served in order
    keeps its newest bits, so deadlines are met if it carries out no more than what is still alive in the next slot.
    """
    from scipy import sparse
    from scipy.optimize import linprog

    n_slots, (times, users) = len(demand.is_open), np.nonzero(demand.is_open)
    n_open, row_of = len(times), np.cumsum(demand.is_open).reshape(demand.is_open.shape) - 1
    scale = max(min(schedules.sum(axis=1).mean(), demand.arriving.max()), 1e-300)  # HiGHS's tolerances are absolute
    most_carried = np.vstack([(demand.alive - demand.arriving)[1:], np.zeros(len(value))])[times, users] / scale
    carries = np.flatnonzero(most_carried > 1e-9)
    schedule, served = np.nonzero(schedules)
    n_schedules, n_carries = len(slots), len(carries)
    carry_columns = n_schedules + n_open + np.arange(n_carries)
    entries = [  # rows, columns, coefficients
        (row_of[slots[schedule], served], schedule, -np.minimum(schedules[schedule, served] / scale, 1e9)),
        (n_open + slots, np.arange(n_schedules), np.ones(n_schedules)),
        (np.arange(n_open), n_schedules + np.arange(n_open), -np.ones(n_open)),
        (carries, carry_columns, -np.ones(n_carries)),
        (row_of[times[carries] + 1, users[carries]], carry_columns, np.ones(n_carries)),
    ]
    rows, columns, coefficients = map(np.concatenate, zip(*entries, strict=True))
    limits = np.concatenate([np.full(n_schedules + n_open, np.inf), most_carried[carries]])
    result = linprog(
        np.concatenate([np.zeros(n_schedules), value[users] / value.max(), np.zeros(n_carries)]),
        A_ub=sparse.csc_array((coefficients, (rows, columns)), shape=(n_open + n_slots, len(limits))),
        b_ub=np.concatenate([-demand.arriving[times, users] / scale, np.ones(n_slots)]),
        bounds=np.column_stack([np.zeros(len(limits)), limits]),
        method="highs-ds",
        options={"presolve": False},
    )
    if result.status != 0:
        return None
    prices = np.zeros(demand.is_open.shape)
    prices[times, users] = -result.ineqlin.marginals[:n_open] * value.max()
    delivered = float((demand.arriving @ value).sum()) - result.fun * scale * value.max()
    return Mix(np.maximum(result.x[:n_schedules], 0), prices, delivered)
