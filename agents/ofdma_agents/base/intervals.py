"""A 95% interval for a ratio of sums over episodes."""

import functools
from collections.abc import Sequence

import numpy as np

from ofdma_agents.base.tally import Ratio

Interval = tuple[float, float]

_LEVEL = 0.95
# Even resampling makes too little of the rare episodes that a small sample lacks. On the most skewed of our regrets,
# this level is what it takes to cover about 95% at 20 episodes.
_RESAMPLED_LEVEL = 0.97
_RESAMPLES = 2000
_RESAMPLED_SIZES = range(8, 501)  # fewer episodes have too few different resamples, and more make the mean normal


def estimate(ratio: Ratio) -> tuple[float | None, Interval | None]:
    """The ratio, and an interval that reaches some number of standard errors to either side of it.

    That number is Student's, or the bootstrap's if it is larger. Regrets are skewed: a sample that happens to lack the
    rare bad episodes has a low mean and a low spread at once. Resampling mean ÷ standard error accounts for that.
    """
    terms = np.array(ratio, np.float64)  # (top and bottom, episodes)
    count = terms.shape[1]
    if terms[1].sum() <= 0:
        return None, None
    if count == 1:
        return float(terms[0, 0] / terms[1, 0]), None
    value = terms[0].sum() / terms[1].sum()
    residuals = terms[0] - value * terms[1]
    _, (error,) = _shifts_and_errors(np.ones((1, count)), residuals, terms[1])
    reach = _students_reach(count)
    if count in _RESAMPLED_SIZES and error > 0:
        shifts, errors = _shifts_and_errors(_times_picked(count), residuals, terms[1])
        # A resample of equal episodes has no spread, so its error is kept above a small part of the sample's.
        reach = max(reach, np.quantile(np.abs(shifts) / np.maximum(errors, error / count), _RESAMPLED_LEVEL))
    return float(value), (float(value - reach * error), float(value + reach * error))


def across_seeds(values: Sequence[float], intervals: Sequence[Interval | None]) -> tuple[float, Interval | None]:
    """The mean over training seeds that were scored on the same episodes, each with its interval over those episodes.

    Other seeds and other episodes would each move the mean, independently, so the two reaches add in squares. A few
    seeds have too few different resamples, so theirs is Student's.
    """
    mean, count = float(np.mean(values)), len(values)
    if not all(intervals):
        return mean, None
    over_episodes = np.mean(
        [np.abs(np.subtract(one or (), value)).max() for value, one in zip(values, intervals, strict=True)]
    )
    over_seeds = _students_reach(count) * np.std(values, ddof=1) / np.sqrt(count) if count > 1 else 0.0
    reach = float(np.hypot(over_episodes, over_seeds))
    return mean, (mean - reach, mean + reach)


def _students_reach(count: int) -> float:
    from scipy.special import stdtrit

    return stdtrit(count - 1, (1 + _LEVEL) / 2)


def _shifts_and_errors(times: np.ndarray, residuals: np.ndarray, bottoms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far each resample's ratio lies from the sample's, and its standard error by the delta method.

    `times` is (resamples, episodes): how often each episode is in each. A row of ones is the sample itself.
    """
    count = len(bottoms)
    sums = times @ np.stack([bottoms, residuals, residuals**2, residuals * bottoms, bottoms**2], axis=1)
    total, excess, squares, products, bottom_squares = sums[sums[:, 0] > 0].T
    shifts = excess / total
    spread = np.maximum(squares - 2 * shifts * products + shifts**2 * bottom_squares, 0)
    return shifts, np.sqrt(spread * count / (count - 1)) / total


@functools.lru_cache(maxsize=2)
def _times_picked(count: int) -> np.ndarray:
    """(resamples, count) how often each episode is in each resample. It is the same for every agent and metric."""
    times = np.zeros((_RESAMPLES, count))
    picks = np.random.default_rng(0).integers(count, size=times.shape)
    np.add.at(times, (np.arange(_RESAMPLES)[:, None], picks), 1)
    return times
