"""Power loading: give the power out in steps, each to the subchannel where it carries the most bits that are wanted."""

import numpy as np

from ofdma_agents.links.matching import IDLE, best_mcs
from ofdma_gym.kernels.jit import kernel
from ofdma_gym.kernels.model import MCS, POWER, SHARE, USER, Model

_STEPS_A_SHARE = 6  # an even share of the power, among the subchannels that have a user, is so many steps
_MOST_STEPS = 24  # on one subchannel


@kernel
def with_loaded_power(
    users: np.ndarray, model: Model, budgets: np.ndarray, priority: np.ndarray, backlog: np.ndarray, whole_packets: bool
) -> np.ndarray:
    """Packed allocations for these (B, N) users, each with its best MCS. `priority` and `backlog` are (B, K).

    Power that no backlog needs is spread in proportion, as a margin against errors.
    """
    n_slots, n_subchannels = users.shape
    parts = np.zeros((n_slots, n_subchannels, 2, 4))
    for slot in range(n_slots):
        used = np.flatnonzero(users[slot] != IDLE)
        n_steps = _STEPS_A_SHARE * len(used)
        goodput = np.zeros((len(used), min(_MOST_STEPS, n_steps) + 1))
        for i, n in enumerate(used):
            for level in range(1, goodput.shape[1]):
                goodput[i, level] = best_mcs(model, slot, int(n), users[slot, n], budgets[slot] * level / n_steps)[0]
        levels = _levels(goodput, users[slot][used], n_steps, priority[slot], backlog[slot].copy(), whole_packets)
        for i, n in enumerate(used):
            if levels[i] > 0:
                part, power = parts[slot, n, 0], budgets[slot] * levels[i] / levels.sum()
                part[USER], part[SHARE], part[POWER] = users[slot, n], 1.0, power
                part[MCS] = best_mcs(model, slot, int(n), users[slot, n], power)[1]
    return parts


@kernel
def _levels(
    goodput: np.ndarray, users: np.ndarray, n_steps: int, priority: np.ndarray, left: np.ndarray, whole_packets: bool
) -> np.ndarray:
    """Each subchannel's steps. It may take several at once, since a code earns nothing below its threshold."""
    levels = np.zeros(len(users), np.int64)
    while n_steps > 0:
        best, best_i, best_level = 0.0, IDLE, 0
        for i, k in enumerate(users):
            for level in range(levels[i] + 1, min(levels[i] + n_steps + 1, goodput.shape[1])):
                gain = goodput[i, level] - goodput[i, levels[i]]
                worth = priority[k] * (gain if whole_packets else min(gain, left[k])) / (level - levels[i])
                if left[k] > 0 and worth > best:
                    best, best_i, best_level = worth, i, level
        if best_i == IDLE:
            break
        left[users[best_i]] -= goodput[best_i, best_level] - goodput[best_i, levels[best_i]]
        n_steps -= best_level - levels[best_i]
        levels[best_i] = best_level
    return levels
