"""What the base station knows of each power gain γ = |h|², on N subchannels for K users."""

import numpy as np
from numpy.typing import ArrayLike

from ofdma_gym import checks
from ofdma_gym.limits import MAX_MAGNITUDE, MAX_SUBCHANNELS, MAX_USERS

NO_SAMPLES = np.empty((0, 0, 0, 2))


def _gains(name: str, value: ArrayLike, axes: tuple[str, ...]) -> np.ndarray:
    if isinstance(value, np.ndarray) and value.ndim == len(axes):  # refuse a huge view before it is copied
        _check_size(value.shape)
    gains = checks.real_array(name, value)
    if gains.ndim != len(axes):
        raise ValueError(f"{name} must have shape ({', '.join(axes)}), got {gains.shape}")
    _check_size(gains.shape)
    return _flushed(gains)


def _check_size(shape: tuple[int, ...]) -> None:
    checks.integer("the number of subchannels", shape[0], 1, MAX_SUBCHANNELS)
    checks.integer("the number of users", shape[1], 1, MAX_USERS)


def _flushed(gains: np.ndarray) -> np.ndarray:
    """Gains under −600 dB count as zero, so that their reciprocals cannot overflow."""
    gains[gains < MAX_MAGNITUDE**-2] = 0.0
    return gains


class _Belief:
    _mean: np.ndarray
    _variance: np.ndarray
    _samples: np.ndarray

    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean, the variance and the samples of a kernel's `Model`. This is internal."""
        return self._mean[None], self._variance[None], self._samples


class RicianBelief(_Belief):
    """Each h is complex Gaussian, as it is after linear MMSE estimation.

    Args:
        mean_gain: |E h|², as (N, K).
        error_variance: the variance of h, as a scalar, (K,) or (N, K). Zero is perfect CSI.
    """

    def __init__(self, mean_gain: ArrayLike, error_variance: ArrayLike) -> None:
        self._mean = _gains("mean_gain", mean_gain, ("subchannels", "users"))
        variance = checks.real_array("error_variance", error_variance)
        self._variance = _flushed(np.atleast_2d(variance))
        self._samples = NO_SAMPLES
        if variance.ndim > 2 or any(
            n not in (1, full) for n, full in zip(self._variance.shape, self.shape, strict=True)
        ):
            raise ValueError(f"error_variance must be a scalar or have shape {self.shape}, got {variance.shape}")

    @property
    def shape(self) -> tuple[int, int]:
        """(subchannels, users)."""
        return self._mean.shape[0], self._mean.shape[1]

    @property
    def mean_gain(self) -> np.ndarray:
        """|E h|², as (N, K)."""
        return checks.read_only(self._mean)

    @property
    def error_variance(self) -> np.ndarray:
        """The variance of h, as (N, K)."""
        return np.broadcast_to(self._variance, self.shape)


class SampledBelief(_Belief):
    """Any distribution, as S possible values of each gain.

    Args:
        gains: values of γ, as (N, K, S).
        probabilities: (S,) or (N, K, S), summing to 1 over S. The default makes all values equally likely.
    """

    def __init__(self, gains: ArrayLike, probabilities: ArrayLike | None = None) -> None:
        values = _gains("gains", gains, ("subchannels", "users", "samples"))
        n_samples = values.shape[2]
        weights = np.full(n_samples, 1 / n_samples)
        if probabilities is not None:
            weights = checks.real_array("probabilities", probabilities)
        if weights.shape not in ((n_samples,), values.shape):
            raise ValueError(f"probabilities must have shape ({n_samples},) or {values.shape}, got {weights.shape}")
        totals = weights.sum(axis=-1, keepdims=True)
        if np.abs(totals - 1).max() > 1e-5:
            raise ValueError(
                f"probabilities must sum to 1 over the samples, got {totals.flat[np.abs(totals - 1).argmax()]:g}"
            )
        weights = np.broadcast_to(weights / totals, values.shape)
        self._samples = np.stack([values, weights], axis=-1)

        # The Rician belief with the same E γ = m + v and Var γ = 2·m·v + v², or the nearest one.
        average = (weights * values).sum(axis=-1)
        spread = (weights * (values - average[..., None]) ** 2).sum(axis=-1)
        self._mean = np.sqrt(np.maximum(average**2 - spread, 0.0))
        self._variance = np.maximum(average - self._mean, 0.0)

    @property
    def shape(self) -> tuple[int, int]:
        """(subchannels, users)."""
        return self._samples.shape[0], self._samples.shape[1]

    @property
    def gains(self) -> np.ndarray:
        """The values of γ, as (N, K, S)."""
        return checks.read_only(self._samples[..., 0])

    @property
    def probabilities(self) -> np.ndarray:
        """Theirs, as (N, K, S)."""
        return checks.read_only(self._samples[..., 1])
