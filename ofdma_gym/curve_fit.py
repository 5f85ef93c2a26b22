"""Fitting the error rate min(1, a·exp(−b·snr)) to BLER curves."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ofdma_gym.files.curves import Curve

_FLAT = 0.01  # within this of 0 or of 1, a BLER is off the waterfall
_LOG_LIMIT = 65.0  # on |ln a| and |ln b|, which keeps both within what an MCSTable accepts
_LOG_A_STARTS = np.concatenate([np.linspace(-4, 0, 9), np.geomspace(0.25, 60, 40)])
_MAX_B_STARTS = 32


class Fitted(NamedTuple):
    """Each list has an entry for each curve. `MCSFit` says how errors are counted."""

    a: np.ndarray
    b: np.ndarray
    rms_error: float
    max_errors: list[float]
    n_points: list[int]


def fit_curves(curves: Sequence[Curve], shared_shape: bool) -> Fitted:
    """Least squares in BLER, which is least squares in goodput ÷ rate. In dB, a sets the shape and b shifts it."""
    _check_identified(curves, shared_shape)
    groups = [curves] if shared_shape else [[curve] for curve in curves]
    log_a, log_b = np.concatenate([_fit_one_shape(group) for group in groups], axis=1)

    errors, counted = [], []
    for curve, fitted in zip(curves, map(_bler, curves, log_a, log_b), strict=True):
        flat = (np.maximum(fitted, curve.bler) < _FLAT) | (np.minimum(fitted, curve.bler) > 1 - _FLAT)
        errors.append(np.abs(fitted - curve.bler))
        counted.append(errors[-1][~flat])
    spare_points = sum(map(len, counted)) - len(curves) - len(groups)
    rms_error = math.sqrt(np.square(np.concatenate(counted)).sum() / max(spare_points, 1))
    max_errors = [float(error.max()) for error in errors]
    return Fitted(np.exp(log_a), np.exp(log_b), rms_error, max_errors, list(map(len, counted)))


def _check_identified(curves: Sequence[Curve], shared_shape: bool) -> None:
    counts = {curve.name: np.unique(curve.snr[_waterfall(curve)]).size for curve in curves}
    if unplaced := [name for name, count in counts.items() if count == 0]:
        raise ValueError(
            f"no BLER lies strictly between 0 and 1 for MCS {', '.join(unplaced)}, so b is not identified. "
            "Add a point on the waterfall, or leave the MCS out"
        )
    unshaped = [name for name, count in counts.items() if count == 1]
    if len(unshaped) == len(curves):
        raise ValueError("no MCS has two BLERs strictly between 0 and 1, so a is not identified. Use a finer SNR grid")
    if unshaped and not shared_shape:
        raise ValueError(
            f"only one BLER lies strictly between 0 and 1 for MCS {', '.join(unshaped)}, so a free a is not "
            "identified. Share the shape across MCSs, or use a finer SNR grid"
        )


def _fit_one_shape(curves: Sequence[Curve]) -> np.ndarray:
    """ln a and ln b of each curve, as (2, M), with one a for all."""
    from scipy.optimize import least_squares

    def residuals(logs: Sequence[float]) -> np.ndarray:
        pairs = zip(curves, logs[1:], strict=True)
        return np.concatenate([_bler(curve, logs[0], log_b) - curve.bler for curve, log_b in pairs])

    # The cost is flat wherever a waterfall falls between two points, so the descent needs a start near its end.
    starts = [[log_a, *(_start_log_b(curve, log_a) for curve in curves)] for log_a in _LOG_A_STARTS]
    start = min(starts, key=lambda logs: np.square(residuals(logs)).sum())
    logs = least_squares(residuals, start, bounds=(-_LOG_LIMIT, _LOG_LIMIT), ftol=1e-14, xtol=1e-14, gtol=1e-14).x
    return np.stack(np.broadcast_arrays(logs[0], logs[1:]))


def _start_log_b(curve: Curve, log_a: float) -> float:
    """The best ln b among those that take the fit through a point of the waterfall."""
    points = np.flatnonzero(_waterfall(curve))
    points = points[:: math.ceil(len(points) / _MAX_B_STARTS)]
    log_b = np.log(np.maximum(log_a - np.log(curve.bler[points]), 1e-9) / curve.snr[points])
    cost = np.square(_bler(curve, log_a, log_b[:, None]) - curve.bler).sum(axis=1)
    return float(log_b[cost.argmin()])


def _bler(curve: Curve, log_a: float, log_b: float | np.ndarray) -> np.ndarray:
    return np.exp(np.minimum(0.0, log_a - np.exp(log_b) * curve.snr))


def _waterfall(curve: Curve) -> np.ndarray:
    return (curve.bler > 0) & (curve.bler < 1)
