"""What a frame shows, in any render mode."""

import math
from dataclasses import dataclass

import numpy as np

from ofdma_gym.kernels.model import POWER, SHARE

MOST_SUBCHANNELS = 256  # that a frame shows

# The belief's scale, in dB.
_FADING_REACH = 10  # on either side of the users' average SNRs
_CELL_REACH = 20  # more on either side, where each episode drops the users anew
_WIDEST_SPREAD = 60  # between the users' averages


@dataclass(frozen=True)
class Frame:
    """One slot of one environment. Its arrays are views of the simulation's, which never writes into them."""

    title: str
    mean: np.ndarray  # (N, K) |E h|²
    variance: np.ndarray  # (N, K)
    even_power: float  # P/N
    snr_range: tuple[int, int]  # dB. It follows from the settings alone, so all frames share it.
    parts: np.ndarray | None  # (N, 2, 4) with the longer part first, or None before the first step
    n_mcs: int
    sharing: bool
    gauges: dict[str, float]  # the fraction that is left of each thing that runs out

    def shown_subchannels(self) -> np.ndarray:
        """All of them if they fit, or else the one that spends most in each group of neighbours."""
        starts = _group_starts(len(self.mean), MOST_SUBCHANNELS)
        if self.parts is None or len(starts) == len(self.mean):
            return starts
        spent = (self.parts[..., SHARE] * self.parts[..., POWER]).sum(axis=1)
        return starts + np.array([group.argmax() for group in np.split(spent, starts[1:])])

    def shades(self, subchannels: np.ndarray, most_users: int, n_shades: int) -> np.ndarray:
        """The expected SNR at even power, as steps of `snr_range`: (subchannels, groups of users).

        Past `most_users`, neighbours are grouped, and a group shows its strongest.
        """
        gain = self.mean[subchannels] + self.variance[subchannels]
        strongest = np.maximum.reduceat(gain, _group_starts(gain.shape[1], most_users), axis=1)
        low, high = self.snr_range
        position = (decibels(self.even_power * strongest) - low) / (high - low)
        return np.clip(position * n_shades, 0, n_shades - 1).astype(np.uint8)


def _group_starts(count: int, most: int) -> np.ndarray:
    """Where each group starts, when `count` things are split evenly into at most `most` groups."""
    n_groups = min(count, most)
    return np.arange(n_groups) * count // n_groups


def decibels(ratio: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.maximum(ratio, 1e-300))


def snr_range(even_power: float, average_gain: np.ndarray, drops_users: bool) -> tuple[int, int]:
    """The belief's scale, for the (N|1, K|1) gains that are known before an episode starts."""
    averages = decibels(even_power * average_gain.mean(axis=0)).round(6)
    reach = _FADING_REACH + _CELL_REACH * drops_users
    weakest = max(averages.min(), averages.max() - _WIDEST_SPREAD)
    return math.floor(weakest) - reach, math.ceil(averages.max()) + reach
