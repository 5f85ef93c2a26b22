"""Power delay profiles, and the modes in which a channel with such a profile fades independently."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ofdma_gym import checks
from ofdma_gym.limits import MAX_PATHS

# fmt: off
# 3GPP TR 38.901: delays in units of the RMS delay spread, then powers in dB.
_SCALABLE: dict[str, tuple[list[float], list[float]]] = {
    "TDL-A": (
        [0.0, 0.3819, 0.4025, 0.5868, 0.461, 0.5375, 0.6708, 0.575, 0.7618, 1.5375, 1.8978, 2.2242, 2.1718, 2.4942,
         2.5119, 3.0582, 4.081, 4.4579, 4.5695, 4.7966, 5.0066, 5.3043, 9.6586],
        [-13.4, 0.0, -2.2, -4.0, -6.0, -8.2, -9.9, -10.5, -7.5, -15.9, -6.6, -16.7, -12.4, -15.2, -10.8, -11.3, -12.7,
         -16.2, -18.3, -18.9, -16.6, -19.9, -29.7],
    ),
    "TDL-B": (
        [0.0, 0.1072, 0.2155, 0.2095, 0.287, 0.2986, 0.3752, 0.5055, 0.3681, 0.3697, 0.57, 0.5283, 1.1021, 1.2756,
         1.5474, 1.7842, 2.0169, 2.8294, 3.0219, 3.6187, 4.1067, 4.279, 4.7834],
        [0.0, -2.2, -4.0, -3.2, -9.8, -1.2, -3.4, -5.2, -7.6, -3.0, -8.9, -9.0, -4.8, -5.7, -7.5, -1.9, -7.6, -12.2,
         -9.8, -11.4, -14.9, -9.2, -11.3],
    ),
    "TDL-C": (
        [0.0, 0.2099, 0.2219, 0.2329, 0.2176, 0.6366, 0.6448, 0.656, 0.6584, 0.7935, 0.8213, 0.9336, 1.2285, 1.3083,
         2.1704, 2.7105, 4.2589, 4.6003, 5.4902, 5.6077, 6.3065, 6.6374, 7.0427, 8.6523],
        [-4.4, -1.2, -3.5, -5.2, -2.5, 0.0, -2.2, -3.9, -7.4, -7.1, -10.7, -11.1, -5.1, -6.8, -8.7, -13.2, -13.9,
         -13.9, -15.8, -17.1, -16.0, -15.7, -21.6, -22.8],
    ),
}
# 3GPP TS 36.104: delays in ns, then powers in dB.
_FIXED: dict[str, tuple[list[float], list[float]]] = {
    "EPA": (
        [0, 30, 70, 90, 110, 190, 410],
        [0.0, -1.0, -2.0, -3.0, -8.0, -17.2, -20.8],
    ),
    "EVA": (
        [0, 30, 150, 310, 370, 710, 1090, 1730, 2510],
        [0.0, -1.5, -1.4, -3.6, -0.6, -9.1, -7.0, -12.0, -16.9],
    ),
    "ETU": (
        [0, 50, 120, 200, 230, 500, 1600, 2300, 5000],
        [-1.0, -1.0, -1.0, 0.0, 0.0, 0.0, -3.0, -5.0, -7.0],
    ),
}
# fmt: on

_DEFAULT_SPREAD_NS = 300.0
_WEAKEST_MODE = 1e-10  # of the strongest. Weaker ones are left out of the channel and of the belief alike.


def paths(profile: Any, delay_spread_ns: float | None) -> tuple[np.ndarray, np.ndarray]:
    """Delays in seconds, and powers that sum to 1. A given delay spread stretches any profile to that RMS value."""
    if isinstance(profile, Mapping):
        if set(profile) != {"delays_ns", "powers_db"}:
            raise ValueError(f"your own delay_profile needs the keys delays_ns and powers_db, got {list(profile)}")
        name, table = "", (profile["delays_ns"], profile["powers_db"])
    else:
        known = _SCALABLE | _FIXED
        name = checks.choice("delay_profile", profile.upper() if isinstance(profile, str) else profile, known)
        table = known[name]
    delays = checks.real_array("delays_ns", table[0], high=1e9)
    powers = 10 ** (checks.real_array("powers_db", table[1], -300, 300) / 10)
    if delays.ndim != 1 or delays.shape != powers.shape or len(delays) > MAX_PATHS:
        raise ValueError(f"delays_ns and powers_db must be lists of one length, of at most {MAX_PATHS} paths")
    powers /= powers.sum()
    if name in _SCALABLE:
        delays *= _DEFAULT_SPREAD_NS if delay_spread_ns is None else delay_spread_ns
    elif delay_spread_ns is not None:
        spread = np.sqrt(powers @ (delays - powers @ delays) ** 2)
        if spread < 1e-6:
            raise ValueError("delay_spread_ns cannot stretch a delay_profile whose paths all have one delay")
        delays *= delay_spread_ns / spread
    return delays * 1e-9, powers


def tap_modes(n_subchannels: int, n_taps: int) -> tuple[np.ndarray, np.ndarray]:
    """The paper's equal taps: an orthonormal basis (N, L) of DFT columns, and the variances (L,) of its modes."""
    if n_taps > max(n_subchannels, 2):  # one subchannel goes with the default of 2 taps, which then act as one
        raise ValueError(f"n_taps must be at most n_subchannels, {n_subchannels}, got {n_taps}")
    n_modes = min(n_taps, n_subchannels)
    phases = np.outer(np.arange(n_subchannels), np.arange(n_modes)) / n_subchannels
    return np.exp(-2j * np.pi * phases) / np.sqrt(n_subchannels), np.full(n_modes, n_subchannels / n_modes)


def profile_modes(
    n_subchannels: int, spacing_hz: float, delays: np.ndarray, powers: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvectors (N, L) and eigenvalues (L,) of the covariance Σ powers·exp(−2πi·(n − n′)·spacing·delays)."""
    responses = np.exp(-2j * np.pi * spacing_hz * np.outer(np.arange(n_subchannels), delays)) * np.sqrt(powers)
    basis, singular_values, _ = np.linalg.svd(responses, full_matrices=False)
    kept = singular_values**2 > _WEAKEST_MODE * singular_values[0] ** 2
    basis = basis[:, kept] * np.exp(-1j * np.angle(basis[0, kept]))  # the same phases from every LAPACK
    return np.ascontiguousarray(basis), singular_values[kept] ** 2
