"""The per-slot work of several cells, for B slots of C cells, each with N subchannels and K users."""

import numpy as np

from ofdma_gym.kernels.jit import kernel
from ofdma_gym.kernels.model import POWER, SHARE, along


@kernel
def split_links(mean: np.ndarray, variance: np.ndarray, n_cells: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From the beliefs of all links, as (B, N, C × K × C), where the variance's axes may have length 1.

    Returns the means and the variances within cells, as (B, C × N, K), and the expected gains between cells, as
    (B, C, N, K, C).
    """
    n_slots, n_subchannels, n_links = mean.shape
    n_users = n_links // n_cells**2
    own_mean = np.empty((n_slots, n_cells * n_subchannels, n_users))
    own_variance, cross = np.empty_like(own_mean), np.zeros((n_slots, n_cells, n_subchannels, n_users, n_cells))
    for slot, n, cell, k, site in np.ndindex((n_slots, n_subchannels, n_cells, n_users, n_cells)):
        link, row = (cell * n_users + k) * n_cells + site, cell * n_subchannels + n
        error = variance[along(len(variance), slot), along(variance.shape[1], n), along(variance.shape[2], link)]
        if site == cell:
            own_mean[slot, row, k], own_variance[slot, row, k] = mean[slot, n, link], error
        else:
            cross[slot, cell, n, k, site] = mean[slot, n, link] + error
    return own_mean, own_variance, cross


@kernel
def powers_of(parts: np.ndarray, n_cells: int) -> np.ndarray:
    """(B, C, N) from packed allocations."""
    powers = np.zeros(parts.shape[:2])
    for slot, row, i in np.ndindex(parts.shape[:3]):
        powers[slot, row] += parts[slot, row, i, SHARE] * parts[slot, row, i, POWER]
    return powers.reshape(len(parts), n_cells, -1)


@kernel
def noise_and_interference(cross: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """(B, C × N, K) 1 + the interference that each user expects from these (B, C, N) powers."""
    n_slots, n_cells, n_subchannels, n_users, _ = cross.shape
    noise = np.empty((n_slots, n_cells * n_subchannels, n_users))
    for slot, cell, n, k in np.ndindex(cross.shape[:4]):
        heard = 0.0
        for site in range(n_cells):
            heard += cross[slot, cell, n, k, site] * powers[slot, site, n]
        noise[slot, cell * n_subchannels + n, k] = 1 + heard
    return noise


@kernel
def ask_of_budgets(entries: np.ndarray, budgets: np.ndarray, n_cells: int, parts: np.ndarray) -> None:
    """Write each subchannel's power: the square of its action's level, of its cell's budget, scaled to fit that."""
    n_rows = parts.shape[1]
    n_subchannels = n_rows // n_cells
    for slot, cell in np.ndindex((len(parts), n_cells)):
        rows, asked = range(cell * n_subchannels, (cell + 1) * n_subchannels), 0.0
        for row in rows:
            parts[slot, row, 0, POWER] = (min(max(entries[slot, 2 * n_rows + row], -1.0), 1.0) / 2 + 0.5) ** 2
            asked += parts[slot, row, 0, POWER]
        for row in rows:
            parts[slot, row, 0, POWER] *= budgets[slot] / max(asked * (1 + 1e-12), 1.0)
