"""A batch of slots, as the plain arrays that kernels take."""

from typing import NamedTuple

import numpy as np

from ofdma_gym.kernels.jit import inlined

# Kinds of utility. The first four are functions of goodput, and the last two of the SNR.
GOODPUT, EXPONENTIAL, LOGARITHMIC, TABULATED, CAPACITY, SELF_NOISE = range(6)

# Allocations are packed as (slots, subchannels, 2 parts, 4), with these fields on the last axis.
USER, MCS, SHARE, POWER = range(4)

# The last axis of a model's `samples`, `mcs` and `table`.
GAIN, PROBABILITY = range(2)
MCS_A, MCS_B, MCS_RATE = range(3)
PIECE_START, PIECE_WIDTH, CONSTANT_TERM = range(3)  # the polynomial's higher terms follow


class Model(NamedTuple):
    """B slots. Arrays are C-ordered float64, and an axis marked |1 may have length 1, which broadcasts."""

    kind: int
    mean: np.ndarray  # (B, N, K) |E h|²
    variance: np.ndarray  # (B|1, N|1, K|1)
    samples: np.ndarray  # (N, K, S, 2) gain and probability; empty for a Rician belief
    weights: np.ndarray  # (B|1, N|1, K|1, M|1)
    mcs: np.ndarray  # (K|1, M, 3) a, b and rate
    table: np.ndarray  # (pieces, 2 + coefficients) a tabulated utility: start, width, polynomial


class Link(NamedTuple):
    """One option: a user and an MCS on a subchannel."""

    subchannel: int
    user: int
    weight: float
    a: float
    b: float
    rate: float
    mean: float
    variance: float


@inlined
def along(length: int, index: int) -> np.uint64:
    """An index into an axis that may have length 1. It is unsigned, which spares numba's test for a negative one."""
    return min(np.uint64(index), np.uint64(length - 1))


@inlined
def link_of(model: Model, slot: int, n: int, user: int, m: int) -> Link:
    """The option (n, user, m) of a slot. User −1 is the idle option, which is worth nothing at any power."""
    k = max(user, 0)
    w, v = model.weights, model.variance
    row, scheme = along(len(model.mcs), k), np.uint64(m)
    weight = w[along(w.shape[0], slot), along(w.shape[1], n), along(w.shape[2], k), along(w.shape[3], m)]
    variance = v[along(v.shape[0], slot), along(v.shape[1], n), along(v.shape[2], k)]
    a, b, rate = model.mcs[row, scheme, MCS_A], model.mcs[row, scheme, MCS_B], model.mcs[row, scheme, MCS_RATE]
    return Link(n, k, weight if user >= 0 else 0.0, a, b, rate, model.mean[slot, n, k], variance)


@inlined
def link_of_part(model: Model, parts: np.ndarray, slot: int, n: int, i: int) -> Link:
    """The option of part i on subchannel n, in packed allocations."""
    return link_of(model, slot, n, int(parts[slot, n, i, USER]), int(parts[slot, n, i, MCS]))


@inlined
def all_concave(model: Model) -> bool:
    """Whether no option has a code's threshold."""
    largest = 0.0
    for k in range(len(model.mcs)):
        for m in range(model.mcs.shape[1]):
            largest = max(largest, model.mcs[k, m, MCS_A])
    return largest <= 1 or model.kind >= CAPACITY
