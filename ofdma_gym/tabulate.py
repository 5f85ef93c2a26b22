"""A user's utility function, checked and turned into polynomial pieces that compiled code can evaluate."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import polynomial

_DEGREE = 7
_NODES = (1 - np.cos(np.linspace(0, np.pi, _DEGREE + 1))) / 2
_PROBES = (_NODES[1:] + _NODES[:-1]) / 2
_TOLERANCE = 1e-13
_NARROWEST = 2.0**-80  # of the range. A slope that is infinite at 0, like that of √g, is cut off here.
_SHARPEST = 2.0**-9  # width ÷ start of a piece. A narrower one marks a corner that quadrature cannot resolve.


def tabulate(function: Callable[[float], float], top: float) -> np.ndarray:
    """Rows of (start, width, coefficients in (g − start)/width) that match `function` on [0, top]."""
    grid = top * np.concatenate([[0.0], np.geomspace(2.0**-20, 2.0**-9, 12), np.arange(2, 513) / 512])
    values = _evaluate(function, grid)
    _check_shape(grid, values)
    pieces, pending = [], [(0.0, top)]
    while pending:
        start, width = pending.pop()
        at_nodes = _evaluate(function, start + width * _NODES)
        rise = at_nodes - at_nodes[0]
        coefficients = polynomial.polyfit(_NODES, rise, range(1, _DEGREE + 1))
        misfit = polynomial.polyval(_PROBES, coefficients) + at_nodes[0] - _evaluate(function, start + width * _PROBES)
        # A formula like 1 − exp(−g) carries rounding errors on the scale of its largest value, even near 0.
        if np.abs(misfit).max() > _TOLERANCE * np.abs(at_nodes).max() + 1e-15 * np.abs(values).max():
            if width < _SHARPEST * start:
                raise ValueError(
                    f"the utility must be smooth, but it has a corner, a jump or noise near goodput {start:.4g}"
                )
            if width > _NARROWEST * top:
                pending += [(start + width / 2, width / 2), (start, width / 2)]
                continue
            coefficients = np.eye(_DEGREE + 1)[1] * rise[-1]
        pieces.append([start, width, at_nodes[0], *coefficients[1:]])
    table = np.array(pieces)
    # Pieces are short wherever the function changes quickly, so this grid sees what the even one passed over.
    grid = (table[:, :1] + table[:, 1:2] * _NODES[:-1]).ravel()
    _check_shape(grid, _evaluate(function, grid))
    return table


def _evaluate(function: Callable[[float], float], goodputs: np.ndarray) -> np.ndarray:
    values = np.empty(len(goodputs))
    for i, goodput in enumerate(goodputs):
        try:
            with np.errstate(all="ignore"):
                values[i] = function(goodput)
        except (ArithmeticError, TypeError, ValueError) as error:
            raise ValueError(f"the utility gives no number at goodput {goodput:g}: {error}") from error
        if not abs(values[i]) < 1e30:
            raise ValueError(f"the utility must be finite, but it is {values[i]} at goodput {goodput:g}")
    return values


def _check_shape(grid: np.ndarray, values: np.ndarray) -> None:
    noise = 1e-14 * np.abs(values).max()
    steps, widths = np.diff(values), np.diff(grid)
    if steps.min() < -noise:
        raise ValueError(f"the utility must be increasing, but it falls at goodput {grid[steps.argmin()]:.4g}")
    if values[-1] <= values[0]:
        raise ValueError("the utility must be increasing, but it is constant")
    steepening = np.diff(steps / widths) - noise * (1 / widths[1:] + 1 / widths[:-1])
    if steepening.max() > 0:
        raise ValueError(
            f"the utility must be concave, but its slope rises at goodput {grid[steepening.argmax() + 1]:.4g}"
        )
