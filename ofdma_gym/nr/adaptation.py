"""Choices by a target error rate, from linear SINRs (B, N, K) that are taken as true: rates, MCSs and CQI reports."""

import functools
import math

import numpy as np

from ofdma_gym import checks
from ofdma_gym.kernels.jit import hot, kernel
from ofdma_gym.nr.batch import blocks_of, check_users, indices, reals
from ofdma_gym.nr.block import block_size, block_success
from ofdma_gym.nr.carrier import ELEMENTS_PER_BLOCK, Carrier
from ofdma_gym.nr.tables import BETA, CQI_MCS, CURVE_DB, FIRST_MCS, N_MCS

N_CQI = 16
_CQI_TARGET = 0.1
_LOW_CQIS = N_CQI - len(CQI_MCS)  # those below the first error curve
CQI_BETA = np.concatenate([np.full(_LOW_CQIS, BETA[0]), BETA[CQI_MCS - FIRST_MCS]])


class LinkAdaptation:
    """The inner loop of a classic scheduler: the highest MCS whose error rate is at most `target`."""

    def __init__(self, carrier: Carrier, target: float = 0.1) -> None:
        self._group_blocks = carrier.group_blocks.copy()
        self._bits, self._needed = _thresholds(carrier.resource_blocks, checks.number("target", target, 1e-3, 0.9))

    @property
    def needed_sinr(self) -> np.ndarray:
        """By number of resource blocks and MCS, the least linear effective SINR that meets the target, or infinity."""
        return self._needed

    def rates(self, sinr: np.ndarray) -> np.ndarray:
        """The bits of a block on each group alone, (B, N, K). Below the lowest MCS they fall with the linear SINR."""
        return _rates(self._group_blocks, self._bits, self._needed, reals(sinr))

    def mcs(self, user: np.ndarray, sinr: np.ndarray) -> np.ndarray:
        """Each user's MCS on its groups, (B, K), with 0 for MCS 3. It is 0 too where no MCS meets the target."""
        return _highest_levels(self._group_blocks, BETA, self._needed, indices(user), reals(sinr))


class CQIReports:
    """The highest CQI whose error rate is at most 0.1, for one block over the band, and over each subband.

    The subbands are the groups, which from 37 resource blocks up have a size that TS 38.214 table 5.2.1.4-2 allows.
    `wideband_db` (16,) and `subband_db` (N, 16) hold the effective SINR from which each CQI is reported. They go on in
    even steps below CQI 4, so CQI 0 has one too, though it stands for all that is below CQI 1. CQI 15's is infinite on
    a band so wide that MCS 28 never meets the target.
    """

    def __init__(self, carrier: Carrier) -> None:
        self._group_blocks = carrier.group_blocks.copy()
        known = _thresholds(carrier.resource_blocks, _CQI_TARGET)[1][:, CQI_MCS - FIRST_MCS]
        step = (known[:, -2:-1] / known[:, :1]) ** (1 / (len(CQI_MCS) - 2))  # the mean one, from CQI 4 to 14
        extended = known[:, :1] * step ** np.arange(-_LOW_CQIS, 0)
        self._needed = np.ascontiguousarray(np.hstack([extended, known]))
        self.wideband_db = 10 * np.log10(self._needed[-1])
        self.subband_db = 10 * np.log10(self._needed[self._group_blocks])

    def report(self, sinr: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The wideband CQI (B, K), and each subband's offset from it (B, N, K): −1 (or less), 0, 1 or 2 (or more)."""
        return _reports(self._group_blocks, CQI_BETA, self._needed, reals(sinr))


@functools.lru_cache(maxsize=64)
def _thresholds(resource_blocks: int, target: float) -> tuple[np.ndarray, np.ndarray]:
    return _bisect(resource_blocks, target)


@kernel
def _bisect(resource_blocks: int, target: float) -> tuple[np.ndarray, np.ndarray]:
    """By number of resource blocks and MCS: the size, and the least linear SINR that meets the target, or infinity."""
    bits, needed = np.zeros((resource_blocks + 1, N_MCS)), np.ones((resource_blocks + 1, N_MCS))
    for blocks in range(1, resource_blocks + 1):
        for m in range(N_MCS):
            bits[blocks, m], code_blocks, code_block_bits = block_size(m, ELEMENTS_PER_BLOCK * blocks)
            low, high = CURVE_DB[0], CURVE_DB[-1]
            for _ in range(40):
                middle = (low + high) / 2
                if 1 - block_success(m, code_blocks, code_block_bits, middle) <= target:
                    high = middle
                else:
                    low = middle
            needed[blocks, m] = 10 ** (high / 10) if high < CURVE_DB[-1] else math.inf
    return bits, needed


@hot
def _check_sinr(group_blocks: np.ndarray, sinr: np.ndarray) -> None:
    if sinr.shape[1] != len(group_blocks):
        raise ValueError("sinr must have the shape (slots, the carrier's groups, users)")
    for value in sinr.flat:
        if not 0 <= value < math.inf:
            raise ValueError("sinr must be linear and finite, and not negative")


@hot
def _level(needed: np.ndarray, sinr: float) -> int:
    """The highest level whose threshold one group's SINR meets, or 0."""
    highest = 0
    for level in range(len(needed)):
        highest = max(highest, level * (sinr >= needed[level]))
    return highest


@hot
def _joint_level(
    group_blocks: np.ndarray, betas: np.ndarray, needed: np.ndarray, user: np.ndarray, k: int, sinr: np.ndarray
) -> int:
    """Like `_level`, for the effective SINR of user k's groups in one slot, which depends on the level's β."""
    blocks, strongest = blocks_of(group_blocks, user, k), 0.0
    if blocks == 0:
        return 0
    for n in range(len(user)):
        if user[n] == k:
            strongest = max(strongest, sinr[n, k])
    for level in range(_level(needed[blocks], strongest), 0, -1):
        total = 0.0
        for n in range(len(user)):
            if user[n] == k:
                total += group_blocks[n] * math.exp((needed[blocks, level] - sinr[n, k]) / betas[level])
        if total <= blocks:
            return level
    return 0


@kernel
def _rates(group_blocks: np.ndarray, bits: np.ndarray, needed: np.ndarray, sinr: np.ndarray) -> np.ndarray:
    _check_sinr(group_blocks, sinr)
    rates = np.zeros(sinr.shape)
    for b in range(len(sinr)):
        for n in range(len(group_blocks)):
            sizes, thresholds = bits[group_blocks[n]], needed[group_blocks[n]]
            for k in range(sinr.shape[2]):
                rates[b, n, k] = sizes[_level(thresholds, sinr[b, n, k])] * min(sinr[b, n, k] / thresholds[0], 1.0)
    return rates


@kernel
def _highest_levels(
    group_blocks: np.ndarray, betas: np.ndarray, needed: np.ndarray, user: np.ndarray, sinr: np.ndarray
) -> np.ndarray:
    n_slots, _, n_users = sinr.shape
    _check_sinr(group_blocks, sinr)
    check_users(len(group_blocks), user, n_slots, n_users)
    levels = np.zeros((n_slots, n_users), np.int64)
    for b, k in np.ndindex(n_slots, n_users):
        levels[b, k] = _joint_level(group_blocks, betas, needed, user[b], k, sinr[b])
    return levels


@kernel
def _reports(
    group_blocks: np.ndarray, betas: np.ndarray, needed: np.ndarray, sinr: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    n_slots, n_groups, n_users = sinr.shape
    _check_sinr(group_blocks, sinr)
    wideband, offsets = np.zeros((n_slots, n_users), np.int64), np.zeros(sinr.shape, np.int64)
    whole_band = np.zeros(n_groups, np.int64)
    for b, k in np.ndindex(n_slots, n_users):
        whole_band[:] = k
        wideband[b, k] = cqi = _joint_level(group_blocks, betas, needed, whole_band, k, sinr[b])
        for n in range(n_groups):
            offsets[b, n, k] = min(max(_level(needed[group_blocks[n]], sinr[b, n, k]) - cqi, -1), 2)
    return wideband, offsets
