"""Assumed-density filtering: a Gaussian belief takes in the news that a noisy quantity lay in an interval.

A user's state is the root of its SINR on each of N groups, and last their long-run mean. `mean` is (N + 1,) and
`covariance` is (N + 1, N + 1), and both are changed in place.
"""

import math

import numpy as np

from ofdma_gym.kernels.jit import hot, kernel

_OUTLIER = 1e-4  # the likelihood of news that the belief rules out, so that such news cannot break it
_FAR = 8.0  # standard deviations
_MOST_WIDENING = 1.5  # of a variance, by news that is more likely an outlier than not
_JITTER = 1e-9  # of a variance, which keeps its pivot above 0


@hot
def _condition(
    mean: np.ndarray, covariance: np.ndarray, cross: np.ndarray, centre: float, variance: float, low: float, high: float
) -> None:
    """The quantity has this centre and variance, and the covariance `cross` with the state."""
    deviation = math.sqrt(variance)
    a, b = min(max((low - centre) / deviation, -_FAR), _FAR), min(max((high - centre) / deviation, -_FAR), _FAR)
    at_a, at_b = math.exp(-a * a / 2) / math.sqrt(2 * math.pi), math.exp(-b * b / 2) / math.sqrt(2 * math.pi)
    chance = (math.erf(b / math.sqrt(2)) - math.erf(a / math.sqrt(2))) / 2 + _OUTLIER
    shift = (at_a - at_b) / chance
    kept = min(1 + (a * at_a - b * at_b) / chance - shift * shift, _MOST_WIDENING)
    for i in range(len(mean)):
        mean[i] += cross[i] * shift / deviation
        for j in range(len(mean)):
            covariance[i, j] -= cross[i] * cross[j] * (1 - kept) / variance


@kernel
def hear_groups(mean: np.ndarray, covariance: np.ndarray, low: np.ndarray, high: np.ndarray, noise: np.ndarray) -> None:
    """Each group's amplitude, plus noise of that variance, was from `low` to `high`. All three are (N,)."""
    for n in range(len(low)):
        _condition(mean, covariance, covariance[n].copy(), mean[n], covariance[n, n] + noise[n], low[n], high[n])


@kernel
def _cholesky(covariance: np.ndarray) -> np.ndarray:
    root = np.zeros(covariance.shape)
    for i in range(len(root)):
        for j in range(i + 1):
            rest = covariance[i, j]
            for k in range(j):
                rest -= root[i, k] * root[j, k]
            root[i, j] = rest / root[j, j] if j < i else math.sqrt(max(rest, _JITTER * covariance[i, i], 1e-300))
    return root


@kernel
def hear_block(
    mean: np.ndarray,
    covariance: np.ndarray,
    points: np.ndarray,
    blocks: np.ndarray,
    beta: float,
    low: float,
    high: float,
    noise: float,
) -> None:
    """The same for the root of the effective SINR of a block, which has `blocks` (N,) resource blocks on each group.

    EESM is linearised over the belief, at `points` (S, N + 1) whose mean is 0 and whose covariance is the identity.
    """
    root, size = _cholesky(covariance), len(mean)
    sinr, by_point = np.zeros(len(blocks)), np.zeros(size)
    centre = square = 0.0
    for s in range(len(points)):
        weakest, total, width = math.inf, 0.0, 0.0
        for n in range(len(blocks)):
            if blocks[n]:
                amplitude = mean[n]
                for j in range(n + 1):
                    amplitude += root[n, j] * points[s, j]
                sinr[n] = max(amplitude, 0.0) ** 2
                weakest = min(weakest, sinr[n])
        for n in range(len(blocks)):
            if blocks[n]:
                total, width = total + blocks[n] * math.exp((weakest - sinr[n]) / beta), width + blocks[n]
        effective = math.sqrt(max(weakest - beta * math.log(total / width), 0.0))
        centre, square = centre + effective / len(points), square + effective**2 / len(points)
        for j in range(size):
            by_point[j] += effective * points[s, j] / len(points)
    cross = np.zeros(size)
    for i in range(size):
        for j in range(i + 1):
            cross[i] += root[i, j] * by_point[j]
    _condition(mean, covariance, cross, centre, max(square - centre**2, 0.0) + noise, low, high)
