"""A batch of slots, as the plain arrays that kernels take."""

from typing import NamedTuple

import numpy as np

from ofdma_gym._kernels.jit import inlined

# Kinds of utility. The first four are functions of goodput, and the last two of the SNR.
GOODPUT, EXPONENTIAL, LOGARITHMIC, TABULATED, CAPACITY, SELF_NOISE = range(6)

# Allocations are packed as (slots, subchannels, 2 parts, 4), with these fields on the last axis.
USER, MCS, SHARE, POWER = range(4)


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
def link_of(model: Model, slot: int, n: int, user: int, m: int) -> Link:
    """The option (n, user, m) of a slot. User −1 is the idle option, which is worth nothing at any power."""
    k = max(user, 0)
    w, v = model.weights, model.variance
    row = min(k, len(model.mcs) - 1)
    weight = w[min(slot, w.shape[0] - 1), min(n, w.shape[1] - 1), min(k, w.shape[2] - 1), min(m, w.shape[3] - 1)]
    variance = v[min(slot, v.shape[0] - 1), min(n, v.shape[1] - 1), min(k, v.shape[2] - 1)]
    a, b, rate = model.mcs[row, m, 0], model.mcs[row, m, 1], model.mcs[row, m, 2]
    return Link(n, k, weight if user >= 0 else 0.0, a, b, rate, model.mean[slot, n, k], variance)
