"""Each user's utility with its best MCS, as a table over s = ln(power ÷ (1 + interference)).

Joined by straight lines, a table lies above the true curve, by about 0.05%. docs/cells.md has the proof.
"""

import math
from typing import NamedTuple

import numpy as np

from ofdma_gym.cell_slot import Network
from ofdma_gym.kernels.curves import curve
from ofdma_gym.kernels.jit import inlined, kernel
from ofdma_gym.kernels.model import CAPACITY, MCS_A, MCS_B, Link, Model, link_of

_STEP, _CODED_STEP = 0.1, 0.0125  # in s. A code has far more curvature.
_FAINTEST = 7.0  # a table reaches down to an SNR of e^(−7), and over at least 8 nats
_UNCODED_CURVATURE = 0.34  # z(z − 1)e^(−z) is never more than this times 1 − e^(−z)
_SHARPEST_AT = (3 + math.sqrt(5)) / 2  # where z(z − 1)e^(−z) peaks


class Grid(NamedTuple):
    bottom: float  # the lowest s. Under it, a curve is no higher than there.
    step: float
    powers: np.ndarray  # at each s, a little under e^s, so that the lines between them lie under it too


class Tables(NamedTuple):
    """One slot of C cells, N subchannels and K users."""

    grid: Grid
    utility: np.ndarray  # (N, C, K, points)
    cross: np.ndarray  # (N, C, K, C)
    budget: float  # of each cell


def tabulate(network: Network, budget: float) -> Tables:
    """For a network of one slot."""
    own, cross = network.own, np.ascontiguousarray(network.cross[0].swapaxes(0, 1))
    is_capacity = own.kind == CAPACITY
    step = _CODED_STEP if not is_capacity and own.mcs[..., MCS_A].max() > 1 else _STEP
    steepest = (own.mean + own.variance).max() * (1.0 if is_capacity else own.mcs[..., MCS_B].max())
    count = math.ceil((max(math.log(max(budget * steepest, 1.0)), 1.0) + _FAINTEST) / step) + 1
    exact = budget * np.exp(step * np.arange(1 - count, 1))
    grid = Grid(math.log(exact[0]), step, np.append(0.0, exact[1:] * (1 - step**2 / 7)))
    utility = np.zeros((*cross.shape[:3], count))
    _fill(own, exact, step, utility)
    return Tables(grid, utility, cross, budget)


@inlined
def _lift(kind: int, link: Link, step: float, before: float, after: float) -> float:
    """The most by which a curve can pass its chord between two neighbouring values: its curvature × step² ÷ 8."""
    if kind == CAPACITY:  # it is convex in s
        return 0.0
    if link.a <= 1:
        return _UNCODED_CURVATURE * after * step**2 / 8
    z = max(math.log(link.a), _SHARPEST_AT)
    return min(link.weight * link.rate * z * (z - 1) * link.a * math.exp(-z) * step**2 / 8, after - before)


@kernel
def _fill(model: Model, powers: np.ndarray, step: float, utility: np.ndarray) -> None:
    n_subchannels, n_cells, n_users, count = utility.shape
    n_mcs = 1 if model.kind == CAPACITY and model.weights.shape[3] == 1 else model.mcs.shape[1]
    for n, cell, k, m in np.ndindex((n_subchannels, n_cells, n_users, n_mcs)):
        link, row = link_of(model, 0, cell * n_subchannels + n, k, m), utility[n, cell, k]
        before = curve(model, link, powers[0]).value
        for i in range(1, count):
            after = curve(model, link, powers[i]).value
            lift = max(_lift(model.kind, link, step, before, after), 0.0)
            row[i - 1], row[i] = max(row[i - 1], before + lift), max(row[i], after + lift)
            before = after


@inlined
def at(row: np.ndarray, grid: Grid, s: float) -> float:
    place = min(max((s - grid.bottom) / grid.step, 0.0), len(row) - 1.0)
    i = min(int(place), len(row) - 2)
    return row[i] + (place - i) * (row[i + 1] - row[i])


@inlined
def interference(tables: Tables, n: int, cell: int, k: int, powers: np.ndarray) -> float:
    total = 0.0
    for other in range(len(powers)):
        total += tables.cross[n, cell, k, other] * powers[other]
    return total


@inlined
def cell_utility(tables: Tables, n: int, cell: int, powers: np.ndarray) -> float:
    """With its best user, when the cells send at these powers on subchannel n."""
    best = 0.0
    if powers[cell] > 0:
        for k in range(tables.utility.shape[2]):
            s = math.log(powers[cell] / (1 + interference(tables, n, cell, k, powers)))
            best = max(best, at(tables.utility[n, cell, k], tables.grid, s))
    return best
