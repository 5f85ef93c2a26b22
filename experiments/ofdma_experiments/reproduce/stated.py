"""The numbers that the paper states in its text, beside ours. Each is the largest over a figure's sweep."""

from typing import Any, NamedTuple

from ofdma_experiments.reproduce.figures import Figure, Row
from ofdma_experiments.reproduce.goodput import AGAINST_PILOT, AGAINST_SNR, AGAINST_USERS


class _Statement(NamedTuple):
    figure: Figure
    quantity: str
    paper: float
    readings: dict[str, str]  # each column that the number may refer to, and what that reading is


_AHEAD = ("fraction of realisations with CSRA ahead of DSRA", {"csra_ahead": "at one point"})
_GAP = ("CSRA - DSRA in bpcu per subchannel", {"gap": "mean at one point", "largest_gap": "single realisation"})
_BOUND = ("bound on DSRA's gap in bpcu", {"gap_bound": "mean per subchannel", "gap_bound_summed": "mean of the sum"})

_STATEMENTS = [
    _Statement(figure, quantity, paper, readings)
    for figure, (quantity, readings), paper in (
        (AGAINST_PILOT, _AHEAD, 0.49),
        (AGAINST_PILOT, _GAP, 4e-3),
        (AGAINST_USERS, _AHEAD, 0.29),
        (AGAINST_USERS, _GAP, 7e-4),
        (AGAINST_SNR, _AHEAD, 0.28),
        (AGAINST_SNR, _GAP, 4e-5),
        (AGAINST_SNR, _BOUND, 7e-3),
    )
]


def comparison(tables: dict[str, list[Row]]) -> list[dict[str, Any]]:
    """A row for each reading of each number. `ours` stops at the paper's κ, and the bound does not depend on κ."""
    lines = []
    for figure, quantity, paper, readings in _STATEMENTS:
        rows, axis = tables[figure.name], figure.axis.column
        for column, reading in readings.items():
            line = {"figure": figure.name, "quantity": quantity, "reading": reading, "paper": paper}
            converged = f"{column}_converged" if f"{column}_converged" in rows[0] else column
            for heading, source in (("ours", column), ("converged", converged)):
                value, point = max((row[source], row[axis]) for row in rows)
                line |= {heading: value, f"{heading}_at": f"{axis}={point:g}"}
            lines.append(line)
    return lines
