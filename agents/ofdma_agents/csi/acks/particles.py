"""A particle filter for each user's channel, which learns from ACKs and NAKs.

A particle is a value of a user's L fading modes, each scaled to variance 1. The particles of K users are held as
(K, L, S) complex64, and all are equally likely, since they are resampled after each report.
"""

import math

import numpy as np

from ofdma_agents.csi.acks.codewords import Codewords
from ofdma_gym import SampledBelief

# Resampling makes copies of particles, and only the fading's noise parts them again. So the filter takes even a
# channel that stands still to move a little.
_HIGHEST_CORRELATION = 0.9995
_LEAST_LIKELIHOOD = 1e-6  # so that an outcome which no particle can explain is passed over


class ParticleFilter:
    """The model that the filters of all environments share.

    Args:
        responses: (N, L) the channel on each subchannel for a unit of each mode, at an average gain of 1.
        correlation: of a mode from one slot to the next.
        mcs: (K|1, M, 3) each scheme's a, b and rate.
        n_users, n_particles: K and S.
    """

    def __init__(
        self, responses: np.ndarray, correlation: float, mcs: np.ndarray, n_users: int, n_particles: int
    ) -> None:
        self.shape = n_users, responses.shape[1], n_particles
        self._responses = responses.astype(np.complex64)
        self._correlation = min(correlation, _HIGHEST_CORRELATION)
        self._mcs = np.broadcast_to(mcs, (n_users, *mcs.shape[1:]))

    def noise(self, generator: np.random.Generator) -> np.ndarray:
        """Complex Gaussians of variance 1, one for each mode of each particle. They are also a draw from the prior."""
        pairs = generator.standard_normal((*self.shape, 2), np.float32) * math.sqrt(0.5)
        return pairs.view(np.complex64)[..., 0]

    def aged(self, particles: np.ndarray, n_slots: int, noise: np.ndarray) -> np.ndarray:
        """The particles `n_slots` later."""
        kept = self._correlation**n_slots
        return kept * particles + math.sqrt(1 - kept**2) * noise

    def gains(self, particles: np.ndarray) -> np.ndarray:
        """Each particle's gain on each subchannel, relative to its user's average: (K, N, S)."""
        return np.abs(self._responses @ particles) ** 2

    def update(self, particles: np.ndarray, codewords: Codewords, path_gains: np.ndarray, offset: float) -> None:
        """Resample the particles in place, by how well they explain one slot's outcomes.

        `path_gains` (K,) are the users' average gains, and `offset` is a uniform draw from 0 to 1.
        """
        for user in set(codewords.user.tolist()):
            own = codewords.user == user
            a, b, _ = self._mcs[user, codewords.mcs[own]].T[..., None]
            gains = np.abs(self._responses[codewords.subchannel[own]] @ particles[user]) ** 2
            error_rates = np.minimum(a * np.exp(-b * codewords.power[own, None] * path_gains[user] * gains), 1.0)
            likelihoods = np.where(codewords.is_decoded[own, None], 1 - error_rates, error_rates)
            log_weights = np.log(np.maximum(likelihoods, _LEAST_LIKELIHOOD)).sum(axis=0)
            particles[user] = particles[user].take(resample(log_weights, self.shape[2], offset), axis=1)


def resample(log_weights: np.ndarray, count: int, offset: float) -> np.ndarray:
    """Systematic resampling: `count` indices, at evenly spaced points of the weights' running sum."""
    running = np.exp(log_weights - log_weights.max()).cumsum()
    return np.searchsorted(running[:-1], (np.arange(count) + offset) * (running[-1] / count), side="right")


def with_pilots(gains: np.ndarray, mean: np.ndarray, variance: np.ndarray, offset: float) -> np.ndarray:
    """Resample the (K, N, S) gains, on each subchannel by itself, to take in the Rician belief that pilots give.

    All gains are relative to their user's average, and `mean` and `variance` are (K, N). A weight is the Rician density
    over the Rayleigh prior's. That is an approximation: it treats pilots and ACKs as independent given the gain.
    """
    from scipy.special import i0e

    mean, variance = mean[..., None], np.maximum(variance[..., None], 1e-9)
    distance = (np.sqrt(gains) - np.sqrt(mean)) ** 2
    log_weights = np.log(i0e(2 * np.sqrt(gains * mean) / variance)) - distance / variance + gains
    n_particles = gains.shape[2]
    chosen = [resample(one, n_particles, offset) for one in log_weights.reshape(-1, n_particles)]
    return np.take_along_axis(gains, np.reshape(chosen, gains.shape), axis=2)


def as_belief(gains: np.ndarray, path_gains: np.ndarray, n_values: int) -> SampledBelief:
    """Sort the (K, N, S) relative gains into `n_values` groups of one size, and let each group's mean stand for it.

    A solver's time grows with the number of values, and a few that are chosen this way give it nearly the same curves.
    """
    groups = np.sort(gains, axis=2).reshape(*gains.shape[:2], n_values, -1)
    return SampledBelief(groups.mean(axis=3).transpose(1, 0, 2) * path_gains[:, None])
