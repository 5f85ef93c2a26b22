"""The per-slot work of the channel estimator, for a batch of environments."""

import numpy as np

from ofdma_gym.kernels.jit import kernel
from ofdma_gym.kernels.model import along


@kernel
def kalman_step(
    mean: np.ndarray, variance: np.ndarray, prior: np.ndarray, kept: float, pilot: np.ndarray, noise_variance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Age each mode's estimate to correlation `kept`, then weigh in a pilot, unless its noise variance is infinite.

    `mean` and `pilot` are (B, L, K). `variance` and the modes' `prior` variance are both (B|1, L, K|1).
    """
    new_mean, new_variance, trust = np.empty_like(mean), np.empty_like(variance), np.zeros_like(variance)
    for b in range(len(variance)):
        for j in range(variance.shape[1]):
            for k in range(variance.shape[2]):
                aged = kept * kept * variance[b, j, k] + (1 - kept * kept) * prior[b, j, k]
                trust[b, j, k] = aged / (aged + noise_variance) if noise_variance > 0 else 1.0
                new_variance[b, j, k] = trust[b, j, k] * noise_variance if noise_variance < np.inf else aged
    for b in range(len(mean)):
        for j in range(mean.shape[1]):
            for k in range(mean.shape[2]):
                weight = trust[along(len(trust), b), j, along(trust.shape[2], k)]
                new_mean[b, j, k] = (1 - weight) * kept * mean[b, j, k] + weight * pilot[b, j, k]
    return new_mean, new_variance


@kernel
def power_gains(basis: np.ndarray, modes: np.ndarray, gains: np.ndarray) -> None:
    """Write |basis @ modes|² as (B, N, K), from modes (B, L, K) and a basis given as (real and imaginary, L, N)."""
    n_slots, n_modes, n_users = modes.shape
    n_subchannels = basis.shape[2]
    real, imag, by_user = np.empty(n_subchannels), np.empty(n_subchannels), np.empty((n_users, n_subchannels))
    for slot in range(n_slots):
        for k in range(n_users):
            for j in range(n_modes):
                x, y = modes[slot, j, k].real, modes[slot, j, k].imag
                for n in range(n_subchannels):
                    real[n] = (real[n] if j else 0.0) + basis[0, j, n] * x - basis[1, j, n] * y
                    imag[n] = (imag[n] if j else 0.0) + basis[0, j, n] * y + basis[1, j, n] * x
            for n in range(n_subchannels):
                by_user[k, n] = real[n] * real[n] + imag[n] * imag[n]
        for n in range(n_subchannels):
            for k in range(n_users):
                gains[slot, n, k] = by_user[k, n]


@kernel
def two_mode_gains(basis: np.ndarray, modes: np.ndarray, gains: np.ndarray) -> None:
    """The same for L = 2, the paper's channel, in one sweep and so in half the time."""
    n_slots, _, n_users = modes.shape
    x, y, u, v = np.empty(n_users), np.empty(n_users), np.empty(n_users), np.empty(n_users)
    for slot in range(n_slots):
        for k in range(n_users):
            x[k], y[k] = modes[slot, 0, k].real, modes[slot, 0, k].imag
            u[k], v[k] = modes[slot, 1, k].real, modes[slot, 1, k].imag
        for n in range(basis.shape[2]):
            a, b, c, d = basis[0, 0, n], basis[1, 0, n], basis[0, 1, n], basis[1, 1, n]
            for k in range(n_users):  # (a + ib)(x + iy) + (c + id)(u + iv)
                real, imag = a * x[k] - b * y[k] + c * u[k] - d * v[k], a * y[k] + b * x[k] + c * v[k] + d * u[k]
                gains[slot, n, k] = real * real + imag * imag
