"""One transport block: its size, its effective SINR and its error rate. Kernels number the MCSs from 0, for MCS 3."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ofdma_gym import checks
from ofdma_gym.kernels import simd
from ofdma_gym.kernels.jit import hot, inlined, kernel
from ofdma_gym.nr.tables import (
    BETA,
    CURVE_BITS,
    CURVE_DB,
    FIRST_MCS,
    LAST_MCS,
    LEAST_LOG_BLER,
    LOG_BLER,
    MODULATION_ORDER,
    RATE_X1024,
    SMALL_BLOCK_SIZES,
)

_MAX_ELEMENTS = 10**6  # the widest carrier has 46,200 in a slot
_MAX_DECIBELS = 300.0
_EFFECTIVE_LIMIT = 1e3  # an effective SINR stays within ±30 dB
_SMALL_INDEX = np.searchsorted(
    SMALL_BLOCK_SIZES, np.arange(0, 3824 + 1, 8)
)  # of the least size that holds so many bytes


@hot
def _floor_log2(value: int) -> int:
    exponent = 0
    while value >> (exponent + 1):
        exponent += 1
    return exponent


@hot
def block_size(mcs: int, elements: int) -> tuple[int, int, int]:
    """The bits of a block, its code blocks, and the bits of each, by TS 38.214 §5.1.3.2, with no floats."""
    scaled = RATE_X1024[mcs] * MODULATION_ORDER[mcs] * elements  # the information bits, times 1,024
    if scaled <= 3824 * 1024:
        shift = max(3, _floor_log2(scaled >> 10) - 6)
        index = _SMALL_INDEX[scaled >> (10 + shift) << shift >> 3]
        return SMALL_BLOCK_SIZES[index], 1, SMALL_BLOCK_SIZES[index] + 16
    scaled -= 24 * 1024
    shift = _floor_log2(scaled >> 10) - 5
    rounded = max(3840, (scaled + (512 << shift)) >> (10 + shift) << shift)
    if RATE_X1024[mcs] <= 256:
        count = -(-(rounded + 24) // 3816)
    else:
        count = -(-(rounded + 24) // 8424) if rounded > 8424 else 1
    with_crc = 8 * count * -(-(rounded + 24) // (8 * count))
    return with_crc - 24, count, with_crc // count + (24 if count > 1 else 0)


@inlined
def effective_db(mcs: int, mean_exponential: float) -> float:
    """EESM's −β·ln(mean of e^(−SINR/β)), in dB."""
    effective = -BETA[mcs] * simd.log(max(mean_exponential, 1e-300))
    return 10 / math.log(10) * simd.log(min(max(effective, 1 / _EFFECTIVE_LIMIT), _EFFECTIVE_LIMIT))


@hot
def curve_of(code_block_bits: int) -> tuple[int, float]:
    """The row of CURVE_BITS at or below this size, and how far it lies toward the next."""
    bits, row = 24 + (code_block_bits + 26) // 100 * 100, 0  # Sionna reads its curves at the nearest of 24, 124, …
    while row < len(CURVE_BITS) - 2 and CURVE_BITS[row + 1] < bits:
        row += 1
    return row, min((bits - CURVE_BITS[row]) / (CURVE_BITS[row + 1] - CURVE_BITS[row]), 1.0)


@inlined
def log_bler_at(mcs: int, row: int, longer: float, sinr_db: float) -> float:
    """Of a code block. It is linear in dB and in bits between the tables' points, and flat outside."""
    place = min(max((sinr_db - CURVE_DB[0]) * (1 / (CURVE_DB[1] - CURVE_DB[0])), 0.0), len(CURVE_DB) - 1.0)
    column = min(int(place), len(CURVE_DB) - 2)
    left = (1 - longer) * LOG_BLER[mcs, row, column] + longer * LOG_BLER[mcs, row + 1, column]
    right = (1 - longer) * LOG_BLER[mcs, row, column + 1] + longer * LOG_BLER[mcs, row + 1, column + 1]
    return left + (place - column) * (right - left)


@inlined
def code_block_success(mcs: int, log_bler: float) -> float:
    chance = max(1 - simd.exp(log_bler), 0.0)
    return 1.0 if log_bler < LEAST_LOG_BLER[mcs] else chance


@hot
def block_success(mcs: int, code_blocks: int, code_block_bits: int, sinr_db: float) -> float:
    """(1 − BLER)^code_blocks.

    It is monotone in the SINR between neighbours in CURVE_DB, though not across them: the curves were simulated.
    """
    row, longer = curve_of(code_block_bits)
    return code_block_success(mcs, log_bler_at(mcs, row, longer, sinr_db)) ** code_blocks


@kernel
def _describe(mcs: int, elements: int, mean_exponential: float) -> tuple[float, int, int, float]:
    bits, code_blocks, code_block_bits = block_size(mcs, elements)
    sinr_db = effective_db(mcs, mean_exponential)
    return sinr_db, bits, code_blocks, 1 - block_success(mcs, code_blocks, code_block_bits, sinr_db)


@dataclass(frozen=True)
class TransportBlock:
    """A block's effective SINR in dB, its size in bits, its number of code blocks, and the chance that it is lost."""

    effective_sinr_db: float
    bits: int
    code_blocks: int
    error_rate: float


def transport_block(mcs: int, resource_elements: ArrayLike, sinr_db: ArrayLike) -> TransportBlock:
    """One block of the NR downlink, sent over some groups of resource blocks, as Sionna SYS models it.

    `mcs` is the standard's index in MCS table 1, from 3 to 28. `sinr_db` has a value for each group.
    `resource_elements` is the number in each group: one for all, or one for each. The error curves are flat outside
    −5 to 20 dB, so MCS 28 loses at least 2% of the blocks that fill a band of 51 resource blocks.
    """
    index = checks.integer("mcs (MCS table 1, whose error curves start at 3)", mcs, FIRST_MCS, LAST_MCS) - FIRST_MCS
    decibels = np.atleast_1d(checks.real_array("sinr_db", sinr_db, -_MAX_DECIBELS, _MAX_DECIBELS))
    if decibels.ndim != 1:
        raise ValueError(f"sinr_db must hold one value for each group of one block, but its shape is {decibels.shape}")
    elements = checks.real_array("resource_elements", resource_elements, 1, _MAX_ELEMENTS)
    if np.asarray(resource_elements).dtype == bool or np.any(elements % 1):
        raise ValueError(f"resource_elements must be whole numbers, got {resource_elements!r}")
    if elements.shape not in ((), decibels.shape):
        raise ValueError(
            f"resource_elements must be one number, or one for each of the {len(decibels)} groups of sinr_db, "
            f"but its shape is {elements.shape}"
        )
    elements = np.broadcast_to(elements, decibels.shape)
    mean_exponential = np.average(np.exp(-(10 ** (decibels / 10)) / BETA[index]), weights=elements)
    return TransportBlock(*_describe(index, int(elements.sum()), float(mean_exponential)))
