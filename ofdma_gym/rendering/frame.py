"""What a frame shows, in any render mode."""

import math
from dataclasses import dataclass

import numpy as np

from ofdma_gym.kernels.model import POWER, SHARE
from ofdma_gym.simulation.batch import Simulation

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


def frame_of(simulation: Simulation, index: int) -> Frame:
    model, parts, title = simulation.model, None, "before the first slot"
    if simulation.n_played > 0:
        played = simulation.last_played
        model, parts = played.model, played.parts[index]
        parts = np.where((parts[:, 1, SHARE] > parts[:, 0, SHARE])[:, None, None], parts[:, ::-1], parts)
        title = f"slot {simulation.n_played}, expected utility {played.expected[index]:.4g}"
        if simulation.is_blinded:
            model, title = simulation.model, f"slot {simulation.n_played}, with the channel hidden"
    mean, layout = model.mean[index], simulation.layout
    return Frame(
        title=title,
        mean=mean,
        variance=np.broadcast_to(model.variance[min(index, len(model.variance) - 1)], mean.shape),
        even_power=simulation.even_power,
        snr_range=_snr_range(simulation),
        parts=parts,
        n_mcs=layout.n_mcs,
        sharing=layout.sharing,
        gauges=_gauges(simulation, index),
    )


def _snr_range(simulation: Simulation) -> tuple[int, int]:
    averages = decibels(simulation.even_power * simulation.fading.average_gain.mean(axis=0)).round(6)
    reach = _FADING_REACH + _CELL_REACH * (simulation.settings.cell_radius_m is not None)
    weakest = max(averages.min(), averages.max() - _WIDEST_SPREAD)
    return math.floor(weakest) - reach, math.ceil(averages.max()) + reach


def _gauges(simulation: Simulation, index: int) -> dict[str, float]:
    task, horizon = simulation.task, simulation.layout.horizon
    gauges = {"time left": task.slots_left / horizon} if task.is_sequential else {}
    return gauges | task.gauges(index)
