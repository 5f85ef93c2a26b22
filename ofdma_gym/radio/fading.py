"""What an estimator needs of a channel, and the simulated Rayleigh channel."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ofdma_gym.kernels.radio import power_gains, two_mode_gains
from ofdma_gym.limits import MAX_DECIBELS
from ofdma_gym.radio.noise import Noise


class Fading(Protocol):
    """B channels of N subchannels and K users, each modelled as L independent Gaussian modes a user."""

    mode_variance: np.ndarray  # (B|1, L, K|1), for this episode
    correlation: float  # of a mode from one slot to the next
    average_gain: np.ndarray  # (N|1, K|1), as far as it is known before an episode starts
    is_flat: bool  # whether errors in the modes spread evenly over the subchannels
    is_markov: bool  # whether that model is the truth, so that older slots tell nothing once a newer one is known
    state: np.ndarray  # this slot's channel. `advance` replaces it, and never writes into it.

    @property
    def basis(self) -> np.ndarray | None:
        """h = basis @ modes. It is (N, L), or (K, N, L) with one for each user, or None for the identity."""

    def reset(self, generators: Sequence[np.random.Generator]) -> None:
        """Start episodes, at their first slot."""

    def advance(self) -> None:
        """Move to the next slot."""

    def measure(self, noise: np.ndarray) -> np.ndarray:
        """The modes (B, L, K) as seen through noise that has the shape of `state`."""

    def gain_of(self, modes: np.ndarray) -> np.ndarray:
        """|h|² as (B, N, K) for these modes."""

    def variance_of(self, mode_variance: np.ndarray) -> np.ndarray:
        """The variance of h as (B|1, N|1, K|1), when its modes have these variances."""

    def channel(self) -> np.ndarray:
        """This slot's h, as (B, N, K)."""

    def true_gain(self, state: np.ndarray) -> np.ndarray:
        """|h|² as (B, N, K) for this or an earlier `state`."""

    def traces(self) -> list[dict[str, Any]]:
        """What was read from the measured file that it plays, if any."""


class Drop(Protocol):
    def drop(self, generator: np.random.Generator, n_users: int, /) -> np.ndarray:
        """Each user's average gain, for one episode."""


@dataclass(frozen=True)
class Cell:
    """Users dropped uniformly on a ring. A user at the median distance, with no shadowing, has gain 1."""

    radius_m: float
    min_distance_m: float
    path_loss_exponent: float
    shadowing_db: float

    def drop(self, generator: np.random.Generator, n_users: int) -> np.ndarray:
        inner, outer = self.min_distance_m**2, self.radius_m**2
        relative_area = generator.uniform(inner, outer, n_users) / ((inner + outer) / 2)
        gain_db = generator.normal(-5 * self.path_loss_exponent * np.log10(relative_area), self.shadowing_db)
        return 10 ** (np.clip(gain_db, -MAX_DECIBELS, MAX_DECIBELS) / 10)


def slot_correlation(speed_kmh: float, carrier_ghz: float, slot_ms: float) -> float:
    """Clarke's J₀(2π · Doppler shift · slot length)."""
    from scipy.special import j0

    doppler_hz = speed_kmh / 3.6 * carrier_ghz * 1e9 / 299_792_458
    return float(j0(2 * math.pi * doppler_hz * slot_ms * 1e-3))


class RayleighFading:
    """h = basis @ modes, where each mode is Gauss–Markov: z ← ρ·z + √(1 − ρ²)·noise."""

    is_markov = True

    def __init__(
        self, basis: np.ndarray, eigenvalues: np.ndarray, n_users: int, correlation: float, users: np.ndarray | Drop
    ) -> None:
        self._basis, self._eigenvalues, self._n_users, self._users = basis, eigenvalues[:, None], n_users, users
        self._split_basis = np.array([basis.real.T, basis.imag.T], order="C")
        self._basis_power = np.abs(basis) ** 2
        self.correlation = correlation
        self.is_flat = bool(np.allclose(self._basis_power, 1 / len(basis), rtol=1e-12, atol=0))
        self.average_gain = users[None] if isinstance(users, np.ndarray) else np.ones((1, 1))
        self.mode_variance = self._eigenvalues * self.average_gain[None]

    @property
    def basis(self) -> np.ndarray:
        return self._basis

    @property
    def responses(self) -> np.ndarray:
        """(N, L). For a user of average gain 1, h = responses @ z, where z holds L independent modes of variance 1."""
        return self._basis * np.sqrt(self._eigenvalues.T)

    def reset(self, generators: Sequence[np.random.Generator]) -> None:
        if not isinstance(self._users, np.ndarray):
            path_gains = np.stack([self._users.drop(generator, self._n_users) for generator in generators])
            self.mode_variance = self._eigenvalues * path_gains[:, None]
        self._noise = Noise(generators, (len(self._eigenvalues), self._n_users))
        self._innovation = np.sqrt((1 - self.correlation**2) * self.mode_variance)
        self.state = self._noise.draw(np.sqrt(self.mode_variance))

    def keep_path_gains(self) -> None:
        """Let later episodes have the users of those under way, and draw only their fading anew."""
        self._users = self.mode_variance.sum(axis=1) / self._eigenvalues.sum()

    def advance(self) -> None:
        if self.correlation:
            self.state = self._noise.added_to(self.state, self.correlation, self._innovation)
        else:
            self.state = self._noise.draw(self._innovation)

    def next_states(self, count: int) -> np.ndarray:
        """For one environment, what `advance` would make the state so many times."""
        if self.correlation:
            return self._noise.chained(count, self.state, self.correlation, self._innovation)
        return self._noise.draw_many(count, self._innovation)

    def measure(self, noise: np.ndarray) -> np.ndarray:
        # The basis is orthonormal, so white noise on the subchannels is white noise on the modes.
        return self.state + noise

    def gain_of(self, modes: np.ndarray) -> np.ndarray:
        gains = np.empty((len(modes), len(self._basis), self._n_users))
        (two_mode_gains if modes.shape[1] == 2 else power_gains)(self._split_basis, modes, gains)
        return gains

    def true_gain(self, state: np.ndarray) -> np.ndarray:
        return self.gain_of(state)

    def variance_of(self, mode_variance: np.ndarray) -> np.ndarray:
        return (self._basis_power[:1] if self.is_flat else self._basis_power) @ mode_variance

    def channel(self) -> np.ndarray:
        return self._basis @ self.state

    def traces(self) -> list[dict[str, Any]]:
        return []
