"""Match subchannels to users by priority × rate, and give no user more than its backlog."""

import numpy as np

from ofdma_gym.kernels.curves import curve
from ofdma_gym.kernels.jit import kernel
from ofdma_gym.kernels.model import MCS, POWER, SHARE, USER, Model, link_of

IDLE = -1  # the user of a subchannel that nobody needs


@kernel
def best_mcs(model: Model, slot: int, n: int, k: int, power: float) -> tuple[float, int]:
    """The most expected goodput that user k can have on subchannel n at this power, and the MCS that gives it."""
    best, best_m = 0.0, 0
    for m in range(model.mcs.shape[1]):
        link = link_of(model, slot, n, k, m)
        most_success = max(1 - link.a, 0.0) + link.b * power * (link.mean + link.variance)  # since 1 − e^(−x) ≤ x
        if link.rate * min(most_success, 1.0) > best:
            goodput = curve(model, link, power).value
            if goodput > best:
                best, best_m = goodput, m
    return best, best_m


@kernel
def even_rates(model: Model, budgets: np.ndarray, backlog: np.ndarray) -> np.ndarray:
    """(B, N, K) expected goodputs at an even share of the power. They are left at 0 where the (B, K) backlog is 0."""
    rates = np.zeros(model.mean.shape)
    n_slots, n_subchannels, n_users = model.mean.shape
    for slot, n, k in np.ndindex((n_slots, n_subchannels, n_users)):
        if backlog[slot, k] > 0:
            rates[slot, n, k] = best_mcs(model, slot, n, k, budgets[slot] / n_subchannels)[0]
    return rates


@kernel
def highest_bidders(rates: np.ndarray, priority: np.ndarray) -> np.ndarray:
    """What `match` gives where no backlog runs out: each subchannel's user with the highest priority × rate."""
    n_slots, n_subchannels, n_users = rates.shape
    users = np.empty((n_slots, n_subchannels), np.int64)
    for slot in range(n_slots):
        for n in range(n_subchannels):
            best, best_k = 0.0, IDLE
            for k in range(n_users):
                if priority[slot, k] * rates[slot, n, k] > best:
                    best, best_k = priority[slot, k] * rates[slot, n, k], k
            users[slot, n] = best_k
    return users


def match(rates: np.ndarray, priority: np.ndarray, backlog: np.ndarray, whole_packets: bool) -> np.ndarray:
    """(B, N) users. The pair of a subchannel and a user with the highest priority × rate is matched first, and so on.

    A user drops out once its backlog is covered. Where every bit pays, a rate counts only as far as bits are left.
    Where only whole packets pay it counts in full, since the last few bits earn the whole packet.
    """
    return _match(rates, np.argsort(-rates, axis=1, kind="stable"), priority, backlog, whole_packets)


@kernel
def _match(
    rates: np.ndarray, wishes: np.ndarray, priority: np.ndarray, backlog: np.ndarray, whole_packets: bool
) -> np.ndarray:
    """`wishes[slot, :, k]` lists the subchannels from user k's best to its worst."""
    n_slots, n_subchannels, n_users = rates.shape
    users = np.full((n_slots, n_subchannels), IDLE)
    for slot in range(n_slots):
        left, n_gone = backlog[slot].copy(), np.zeros(n_users, np.int64)  # how many of each user's wishes are taken
        for _ in range(n_subchannels):
            best, best_n, best_k = 0.0, IDLE, IDLE
            for k in range(n_users):
                while users[slot, wishes[slot, n_gone[k], k]] != IDLE:
                    n_gone[k] += 1
                n = wishes[slot, n_gone[k], k]
                bid = priority[slot, k] * (rates[slot, n, k] if whole_packets else min(rates[slot, n, k], left[k]))
                if left[k] > 0 and bid > best:
                    best, best_n, best_k = bid, n, k
            if best_n == IDLE:
                break
            users[slot, best_n] = best_k
            left[best_k] -= rates[slot, best_n, best_k]
    return users


@kernel
def at_equal_power(users: np.ndarray, model: Model, budgets: np.ndarray) -> np.ndarray:
    """Packed allocations in which the subchannels that have a user share the power evenly, each with its best MCS."""
    n_slots, n_subchannels = users.shape
    parts = np.zeros((n_slots, n_subchannels, 2, 4))
    for slot in range(n_slots):
        n_used = 0
        for n in range(n_subchannels):
            n_used += users[slot, n] != IDLE
        for n in range(n_subchannels):
            if users[slot, n] != IDLE:
                part, power = parts[slot, n, 0], budgets[slot] / n_used
                part[USER], part[SHARE], part[POWER] = users[slot, n], 1.0, power
                part[MCS] = best_mcs(model, slot, n, users[slot, n], power)[1]
    return parts
