"""What an environment computes on every step, for a batch of slots."""

import numpy as np

from ofdma_gym._kernels.curves import curve
from ofdma_gym._kernels.jit import inlined, kernel
from ofdma_gym._kernels.model import MCS, POWER, SHARE, USER, Model, link_of


@kernel
def earnings(model: Model, parts: np.ndarray) -> np.ndarray:
    """The expected utility of packed allocations, summed over subchannels: (slots, users)."""
    earned = np.zeros((len(parts), model.mean.shape[2]))
    for slot in range(len(parts)):
        for n in range(parts.shape[1]):
            for i in range(2):
                if parts[slot, n, i, SHARE] > 0:
                    link = link_of(model, slot, n, int(parts[slot, n, i, USER]), int(parts[slot, n, i, MCS]))
                    earned[slot, link.user] += parts[slot, n, i, SHARE] * curve(model, link, parts[slot, n, i, POWER])[0]
    return earned


@inlined
def _level(entry: float) -> float:
    return min(max(0.5 * entry + 0.5, 0.0), 1.0)


@kernel
def decode(actions: np.ndarray, budgets: np.ndarray, n_users: int, n_mcs: int) -> np.ndarray:
    """Packed allocations from Box actions of shape (slots, 3 or 7, subchannels). See docs/environments.md."""
    n_slots, n_rows, n_subchannels = actions.shape
    parts = np.zeros((n_slots, n_subchannels, 2, 4))
    for slot in range(n_slots):
        asked = 0.0
        for n in range(n_subchannels):
            second_share = _level(actions[slot, 6, n]) ** 2 if n_rows > 3 else 0.0
            for i in range(n_rows // 3):
                share = second_share if i else 1 - second_share
                power = _level(actions[slot, 3 * i + 2, n]) ** 2
                if share * power > 0:
                    parts[slot, n, i, USER] = min(int(_level(actions[slot, 3 * i, n]) * n_users), n_users - 1)
                    parts[slot, n, i, MCS] = min(int(_level(actions[slot, 3 * i + 1, n]) * n_mcs), n_mcs - 1)
                    parts[slot, n, i, SHARE] = share
                    parts[slot, n, i, POWER] = power
                    asked += share * power
        # The last factor keeps rounding from ever spending more than the budget.
        scale = budgets[slot] / asked * (1 - 1e-12) if asked > 0 else 0.0
        for n in range(n_subchannels):
            parts[slot, n, 0, POWER] *= scale
            parts[slot, n, 1, POWER] *= scale
    return parts


@kernel
def power_gains(basis: np.ndarray, modes: np.ndarray) -> np.ndarray:
    """|basis @ modes|²: (slots, N, K) from a complex basis (N, L) and complex modes (slots, L, K)."""
    n_slots, n_modes, n_users = modes.shape
    n_subchannels = len(basis)
    basis_real, basis_imag = np.empty((n_modes, n_subchannels)), np.empty((n_modes, n_subchannels))
    for n in range(n_subchannels):
        for j in range(n_modes):
            basis_real[j, n], basis_imag[j, n] = basis[n, j].real, basis[n, j].imag
    gains = np.empty((n_slots, n_subchannels, n_users))
    real, imag = np.zeros(n_subchannels), np.zeros(n_subchannels)
    for slot in range(n_slots):
        for k in range(n_users):
            for j in range(n_modes):
                x, y = modes[slot, j, k].real, modes[slot, j, k].imag
                for n in range(n_subchannels):
                    real[n] += basis_real[j, n] * x - basis_imag[j, n] * y
                    imag[n] += basis_real[j, n] * y + basis_imag[j, n] * x
            for n in range(n_subchannels):
                gains[slot, n, k] = real[n] * real[n] + imag[n] * imag[n]
                real[n] = imag[n] = 0.0
    return gains


@kernel
def clipped_snr(gains: np.ndarray, power: float, lowest: float, highest: float) -> np.ndarray:
    """power × gains, clipped, as float32: (slots, N·K)."""
    flat = gains.reshape(gains.size)
    snr = np.empty(gains.size, np.float32)
    for i in range(gains.size):
        snr[i] = min(max(power * flat[i], lowest), highest)
    return snr.reshape(len(gains), gains.size // len(gains))
