"""What became of each part of an allocation. Only some settings need these, so they are compiled apart."""

import math

import numpy as np

from ofdma_gym.kernels.curves import curve, of_goodput
from ofdma_gym.kernels.jit import kernel
from ofdma_gym.kernels.model import MCS, POWER, SHARE, USER, Model, link_of, link_of_part


@kernel
def decoded_parts(truth: Model, parts: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """Whether each part's codeword is decoded, as (B, N, 2), given the true gains and uniform draws of that shape."""
    decoded = np.zeros(draws.shape, np.bool_)
    for slot, n, i in np.ndindex(draws.shape):
        if parts[slot, n, i, SHARE] > 0:
            link = link_of_part(truth, parts, slot, n, i)
            error_rate = link.a * math.exp(-link.b * parts[slot, n, i, POWER] * link.mean)
            decoded[slot, n, i] = draws[slot, n, i] >= error_rate
    return decoded


@kernel
def acknowledged(model: Model, parts: np.ndarray, decoded: np.ndarray, n_cells: int) -> np.ndarray:
    """Each user's utility, as (B, C × K), when a decoded codeword brings its full rate and a lost one nothing.

    The model has one slot, whose belief plays no part.
    """
    _, n_subchannels, n_users = model.mean.shape
    earned = np.zeros((len(parts), n_cells * n_users))
    for slot, n, i in np.ndindex(decoded.shape):
        if parts[slot, n, i, SHARE] > 0:
            link = link_of(model, 0, n, int(parts[slot, n, i, USER]), int(parts[slot, n, i, MCS]))
            utility, _, _ = of_goodput(model.kind, model.table, link.weight, link.rate * decoded[slot, n, i])
            earned[slot, n * n_cells // n_subchannels * n_users + link.user] += parts[slot, n, i, SHARE] * utility
    return earned


@kernel
def values_and_returns(model: Model, parts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each part's expected utility, and its power × the utility's slope in that power. Both are (B, N, 2)."""
    values, returns = np.zeros(parts.shape[:3]), np.zeros(parts.shape[:3])
    for slot, n, i in np.ndindex(values.shape):
        share, power = parts[slot, n, i, SHARE], parts[slot, n, i, POWER]
        if share > 0:
            at_power = curve(model, link_of_part(model, parts, slot, n, i), power)
            values[slot, n, i], returns[slot, n, i] = share * at_power.value, share * power * at_power.slope
    return values, returns
