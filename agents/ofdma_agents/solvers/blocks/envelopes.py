"""Quick upper bounds on the expected bits of one user's block.

A draw decodes with a chance that depends only on the MCS, the number of resource blocks, and e, the mean of
exp(−SINR/β) over them. A *staircase* tabulates the greatest chance at or beyond each e, so it is a bound although the
simulated curves are not monotone, and it stays one when e is underestimated. A *ramp* is a clipped line above the
staircase: looser, but it needs no look-up, so its sum over the draws runs with SIMD.

Both work in float32. An exponential is off by under 2e-5 of itself before it is summed, and a sum over 275 groups adds
as much again, which `_ROUNDING` covers. `summing_margin` covers the sum over the draws.
"""

import functools
from typing import NamedTuple

import numpy as np

from ofdma_gym.kernels.jit import hot, kernel, summing
from ofdma_gym.nr.block import block_size, block_success, effective_db
from ofdma_gym.nr.carrier import ELEMENTS_PER_BLOCK, Carrier
from ofdma_gym.nr.tables import BETA, CURVE_DB, N_MCS

STEPS = 4096  # of a staircase, over e from 0 to 1
_ROUNDING = 1e-4
_RAMP_FLOOR = 0.01  # a ramp need not follow the long tail of a staircase below this


class Envelopes(NamedTuple):
    """A carrier's tables. They have a row for each of the R numbers of resource blocks that a user can be given."""

    group_blocks: np.ndarray  # (N,)
    row: np.ndarray  # by number of resource blocks
    bits: np.ndarray  # (R, M)
    staircase: np.ndarray  # (R, M, STEPS + 1)
    highest: np.ndarray  # (M, STEPS + 1): the staircase above those of all rows
    ramp: np.ndarray  # (R, M, 3): floor, intercept and slope, for min(max(intercept − slope·e, floor), 1)


class Channel(NamedTuple):
    """One slot's draws, made ready for the envelopes, and room to work."""

    terms: np.ndarray  # (K, M, N, S): a group's resource blocks × exp(−SINR/β)
    ceiling: np.ndarray  # (K, M): a bound on the chance of decoding, on any set of groups
    hint: np.ndarray  # (K,): the MCS that was last best, and is tried first
    members: np.ndarray  # (N,): the groups that `set_bits` is asked about
    total: np.ndarray  # (S,)
    step: np.ndarray  # (S,)


@functools.lru_cache(maxsize=4)
def envelopes_of(carrier: Carrier) -> Envelopes:
    group_blocks = carrier.group_blocks.copy()
    whole = carrier.group_size * np.arange(carrier.n_groups)
    counts = np.union1d(whole[1:], whole + group_blocks[-1])
    bits, staircase = _staircases(counts)
    row = np.searchsorted(counts, np.arange(carrier.resource_blocks + 1))
    ramp = np.array([_ramps(one) for one in staircase], np.float32)
    return Envelopes(group_blocks, row, bits, staircase, staircase.max(axis=0), ramp)


@kernel
def _staircases(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    bits, staircase = np.zeros((len(counts), N_MCS)), np.zeros((len(counts), N_MCS, STEPS + 1), np.float32)
    for row, m in np.ndindex(len(counts), N_MCS):
        bits[row, m], code_blocks, code_block_bits = block_size(m, ELEMENTS_PER_BLOCK * counts[row])
        greatest, point = 0.0, 0
        for step in range(STEPS, -1, -1):
            sinr_db = effective_db(m, step / STEPS * (1 - _ROUNDING))
            # A curve is monotone between its points, so its greatest value so far is at one of them, or here.
            while point < len(CURVE_DB) and CURVE_DB[point] <= sinr_db:
                greatest = max(greatest, block_success(m, code_blocks, code_block_bits, CURVE_DB[point]))
                point += 1
            greatest = max(greatest, block_success(m, code_blocks, code_block_bits, sinr_db))
            staircase[row, m, step] = max(greatest, 1e-30) if greatest > 0 else 0.0  # float32 must not make it 0
    return bits, staircase


def _ramps(staircases: np.ndarray) -> np.ndarray:
    """For each MCS, of the ramps with a few slopes that clear its staircase by a step, the one with the least area."""
    e = np.arange(STEPS + 1, dtype=np.float32) / STEPS
    floor = np.maximum(staircases[:, -1:], _RAMP_FLOOR)
    above_floor = np.where(staircases > floor, staircases, -np.inf)
    slopes = np.geomspace(1, 64, 19, dtype=np.float32)
    intercepts = np.array([np.max(above_floor + slope * (e + 2 / STEPS), axis=1, initial=0) for slope in slopes])
    areas = np.clip(intercepts[..., None] - slopes[:, None, None] * e[::8], floor, 1).sum(axis=2)
    best = areas.argmin(axis=0)
    return np.stack([floor[:, 0], intercepts[best, np.arange(N_MCS)], slopes[best]], axis=1)


def summing_margin(n_draws: int) -> float:
    """The most by which float32 can understate a mean of so many chances, and the few roundings around it."""
    return 1 + (n_draws + 8) * 2.0**-23


@summing
def ramp_mean(first: np.ndarray, second: np.ndarray, floor: float, intercept: float, slope: float) -> float:
    """The mean of a ramp at `first` + `second`. All are float32."""
    total = np.float32(0)
    for s in range(len(first)):
        line = intercept - slope * (first[s] + second[s])
        line = line if line > floor else floor
        total += line if line < np.float32(1) else np.float32(1)
    return float(total) / len(first)


@summing
def _staircase_mean(staircase: np.ndarray, total: np.ndarray, blocks: int, step: np.ndarray) -> float:
    scale, chance = np.float32(STEPS / blocks), np.float32(0)
    for s in range(len(total)):
        step[s] = np.int32(total[s] * scale)  # at most STEPS, since e ≤ 1
    for s in range(len(total)):
        chance += staircase[step[s]]
    return float(chance) / len(total)


@hot
def _fill_exponentials(sinr: np.ndarray, beta: float, blocks: int, out: np.ndarray) -> None:
    """`blocks` × exp(−SINR/β) from below, with SIMD: a Taylor series that ends on a negative term, to the 32nd power.

    Past SINR/β = 32 it is a constant, which is far within the first step of a staircase.
    """
    one, scale = np.float32(1), np.float32(1 / (32 * beta))
    for s in range(len(sinr)):
        t = sinr[s] * scale
        t = t if t < one else one
        x = one - t * (one - t * (np.float32(1 / 2) - t * np.float32(1 / 6)))
        for _ in range(5):
            x *= x
        out[s] = np.float32(blocks) * x


@kernel
def channel_of(envelopes: Envelopes, sinr: np.ndarray) -> Channel:
    """For float32 draws (N, K, S)."""
    n_groups, n_users, n_draws = sinr.shape
    terms, ceiling = np.empty((n_users, N_MCS, n_groups, n_draws), np.float32), np.zeros((n_users, N_MCS))
    total, step, strongest = np.zeros(n_draws, np.float32), np.zeros(n_draws, np.uint32), np.zeros(n_draws, np.float32)
    for k in range(n_users):
        strongest[:] = 0
        for n in range(n_groups):
            for s in range(n_draws):
                strongest[s] = max(strongest[s], sinr[n, k, s])
        for m in range(N_MCS):
            for n in range(n_groups):
                _fill_exponentials(sinr[n, k], BETA[m], envelopes.group_blocks[n], terms[k, m, n])
            _fill_exponentials(strongest, BETA[m], 1, total)  # no set has a lower e than each draw's strongest group
            ceiling[k, m] = _staircase_mean(envelopes.highest[m], total, 1, step)
    return Channel(terms, ceiling, np.zeros(n_users, np.int64), np.zeros(n_groups, np.int64), total, step)


@hot
def set_bits(envelopes: Envelopes, channel: Channel, k: int, n_members: int, least: float) -> float:
    """The staircases' bound on user k's expected bits on the first `n_members` of `channel.members`, at any MCS.

    It leaves the best MCS in `channel.hint`. A value of at most `least` is given as 0, and takes less work.
    """
    if n_members == 0:
        return 0.0
    terms, members, total = channel.terms, channel.members, channel.total
    blocks = 0
    for i in range(n_members):
        blocks += envelopes.group_blocks[members[i]]
    row, first, best = envelopes.row[blocks], channel.hint[k], max(least, 0.0)
    for turn in range(N_MCS):
        m = (first + turn) % N_MCS
        bits = envelopes.bits[row, m]
        if bits * channel.ceiling[k, m] <= best:
            continue
        for s in range(len(total)):
            total[s] = 0
        for i in range(n_members):
            term = terms[k, m, members[i]]
            for s in range(len(total)):
                total[s] += term[s]
        floor, intercept, slope = envelopes.ramp[row, m, 0], envelopes.ramp[row, m, 1], envelopes.ramp[row, m, 2]
        if bits * ramp_mean(total, total, floor, intercept, slope / np.float32(2 * blocks)) <= best:
            continue
        expected = bits * _staircase_mean(envelopes.staircase[row, m], total, blocks, channel.step)
        if expected > best:
            best, channel.hint[k] = expected, m
    return best if best > least else 0.0
