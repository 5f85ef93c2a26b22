"""Bounds on each user's expected bits on every set of groups. A set is a bit mask, with a low and a high half."""

import numpy as np

from ofdma_agents.solvers.blocks.envelopes import Channel, Envelopes, ramp_mean, set_bits
from ofdma_gym.kernels.jit import hot, inlined, kernel
from ofdma_gym.nr.tables import N_MCS


@hot
def fill_set_sums(values: np.ndarray, sums: np.ndarray) -> None:
    """The sum of `values` over each set. `sums[0]` must be 0."""
    for n in range(len(values)):
        without, with_it = sums[: 1 << n], sums[1 << n : 2 << n]
        for mask in range(1 << n):
            with_it[mask] = without[mask] + values[n]


@hot
def _fill_set_rows(rows: np.ndarray, sums: np.ndarray) -> None:
    """Like `fill_set_sums`, for a row of draws in place of each value."""
    for n in range(len(rows)):
        for mask in range(1 << n):
            without, with_it, row = sums[mask], sums[(1 << n) + mask], rows[n]
            for s in range(len(row)):
                with_it[s] = without[s] + row[s]


@hot
def tight_bits(envelopes: Envelopes, channel: Channel, k: int, mask: int) -> float:
    """The staircases' bound on user k's bits on one set."""
    n_members = 0
    for n in range(len(channel.members)):
        if mask >> n & 1:
            channel.members[n_members] = n
            n_members += 1
    return set_bits(envelopes, channel, k, n_members, 0.0)


@inlined
def _ramp_bits(envelopes: Envelopes, m: int, blocks: int, low: np.ndarray, high: np.ndarray) -> float:
    row = envelopes.row[blocks]
    floor, intercept, slope = envelopes.ramp[row, m, 0], envelopes.ramp[row, m, 1], envelopes.ramp[row, m, 2]
    return envelopes.bits[row, m] * ramp_mean(low, high, floor, intercept, slope / np.float32(blocks))


@hot
def _fill_least(low: np.ndarray, sizes: np.ndarray, least: np.ndarray) -> None:
    """In each draw, the least sum of any low half with so many groups."""
    for size in range(len(least)):
        for s in range(least.shape[1]):
            least[size, s] = np.inf
    for lower in range(len(low)):
        row, so_far = low[lower], least[sizes[lower]]
        for s in range(len(row)):
            so_far[s] = row[s] if row[s] < so_far[s] else so_far[s]


@kernel
def ramp_table(envelopes: Envelopes, channel: Channel, weights: np.ndarray) -> np.ndarray:
    """The ramps' bound for each user with a weight and each set, (K, 2^N).

    The sets with one high half and equally many low groups share a ceiling, in which each draw picks its own low
    groups. With the likeliest MCSs first, that rules most of the others out.
    """
    n_users, _, n_groups, n_draws = channel.terms.shape
    half = n_groups // 2  # so the last group, which may be short, is in the high half
    low, high = np.zeros((1 << half, n_draws), np.float32), np.zeros((1 << (n_groups - half), n_draws), np.float32)
    least, ceiling = np.zeros((half + 1, n_draws), np.float32), np.zeros(half + 1)
    blocks, sizes = np.zeros(1 << n_groups, np.int64), np.zeros(1 << half, np.int64)
    fill_set_sums(envelopes.group_blocks, blocks)
    for lower in range(len(low)):
        sizes[lower] = blocks[lower] // envelopes.group_blocks[0]
    table = np.zeros((n_users, 1 << n_groups))
    for k in range(n_users):
        tight_bits(envelopes, channel, k, len(blocks) - 1)
        first = channel.hint[k]  # the best on the whole band
        for turn in range(N_MCS):
            m = first + turn if first + turn < N_MCS else N_MCS - 1 - turn
            if weights[k] == 0 or channel.ceiling[k, m] == 0:
                continue
            _fill_set_rows(channel.terms[k, m, :half], low)
            _fill_set_rows(channel.terms[k, m, half:], high)
            _fill_least(low, sizes, least)
            for upper in range(len(high)):
                start = upper << half
                for size in range(half + 1):
                    count = blocks[start + (1 << size) - 1]
                    ceiling[size] = envelopes.bits[envelopes.row[count], m] * channel.ceiling[k, m] if count else 0.0
                    if count and m > first:
                        ceiling[size] = min(ceiling[size], _ramp_bits(envelopes, m, count, least[size], high[upper]))
                for lower in range(len(low)):
                    if ceiling[sizes[lower]] > table[k, start + lower]:
                        bits = _ramp_bits(envelopes, m, blocks[start + lower], low[lower], high[upper])
                        table[k, start + lower] = max(table[k, start + lower], min(bits, ceiling[sizes[lower]]))
    return table
