"""Prove the most that one subchannel can earn at given prices, by branch and bound over boxes of the cells' powers.

In a box, a user's L = ln(1 + interference) lies between two values, and above the chord that joins them. So for any
slope β ≥ 0, its utility u(ln p − L) is at most the largest u + β·L over that range, less β × the chord, which is linear
in the other cells' powers. Each cell then has a problem of its own, in which the harm that it does adds to its price.
The error falls with the square of the box's size. docs/cells.md has the steps.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np

from ofdma_agents.solvers.cells.tables import Grid, Tables, at, cell_utility, interference
from ofdma_gym.kernels.jit import hot, inlined, kernel

# A box is (4, C). Its point is where its ceiling peaks, and a cell's user is −1 until it has been branched on.
_LOW, _HIGH, _POINT, _USER = range(4)
# Room for `_ceiling` to work in is (8, C).
_PRICE, _SLOPE, _HARM, _LEAST, _MOST, _TERM, _BLAME, _CUT = range(8)
_BY_USER = -1.0  # in place of a cut: branch on the cell's user
_FARTHEST_CUT = 0.02  # a cut between two of a cell's powers is made as if the smaller were at least this of the larger


class Verdict(NamedTuple):
    ceiling: float
    value: float  # at the box's point
    cell: int  # to branch on
    cut: float


@inlined
def _peak(row: np.ndarray, grid: Grid, first: float, last: float, slope: float, price: float) -> tuple[float, float]:
    """The largest u(s) − slope·s − price·e^s from `first` to `last`, and where it is."""
    best, where = at(row, grid, first) - slope * first - price * at(grid.powers, grid, first), first
    at_last = at(row, grid, last) - slope * last - price * at(grid.powers, grid, last)
    if at_last > best:
        best, where = at_last, last
    start, end = math.ceil((first - grid.bottom) / grid.step), math.floor((last - grid.bottom) / grid.step) + 1
    for i in range(max(start, 0), min(end, len(row))):
        s = grid.bottom + i * grid.step
        value = row[np.uint64(i)] - slope * s - price * grid.powers[np.uint64(i)]
        if value > best:
            best, where = value, s
    return best, where


@inlined
def _log(grid: Grid, power: float) -> float:
    """Any power under the grid is as good as none."""
    return max(math.log(power), grid.bottom - 1) if power > 0 else grid.bottom - 1


@hot
def _best_own(
    row: np.ndarray, grid: Grid, low: float, high: float, least: float, most: float, slope: float, price: float
) -> tuple[float, float]:
    """The largest u(y − L) + slope·(L − least) − price·e^y, with y from `low` to `high` and L from `least` to `most`.

    For each s = y − L the best y is the one nearest to ln(slope ÷ price), which leaves three runs of s. Returns y too.
    """
    middle = low if slope == 0 else high if price == 0 else min(max(math.log(slope / price), low), high)
    best, s = _peak(row, grid, middle - least, high - least, 0.0, price * math.exp(least))
    y = s + least
    if slope > 0:
        value, _ = _peak(row, grid, middle - most, middle - least, slope, 0.0)
        value = value + slope * (middle - least) - price * math.exp(middle)
        if value > best:
            best, y = value, middle
        value, s = _peak(row, grid, low - most, middle - most, 0.0, price * math.exp(most))
        value = value + slope * (most - least)
        if value > best:
            best, y = value, s + most
    return best, y


@inlined
def _slope(row: np.ndarray, grid: Grid, power: float, least: float, most: float) -> float:
    """How fast the utility falls with L, at this power."""
    y = _log(grid, power)
    return max(at(row, grid, y - least) - at(row, grid, y - most), 0.0) / (most - least) if most > least else 0.0


@hot
def _ceiling(tables: Tables, n: int, prices: np.ndarray, box: np.ndarray, work: np.ndarray) -> float:
    """Slopes are chosen at the box's point, which then moves to the new peak."""
    grid, n_cells, total = tables.grid, len(prices), 0.0
    for cell in range(n_cells):
        work[_PRICE, cell], work[_SLOPE, cell], work[_HARM, cell] = prices[cell], 0.0, 0.0
    for cell in range(n_cells):
        k = int(box[_USER, cell])
        if k >= 0:
            quiet, loud = interference(tables, n, cell, k, box[_LOW]), interference(tables, n, cell, k, box[_HIGH])
            least, most = work[_LEAST, cell], work[_MOST, cell] = math.log1p(quiet), math.log1p(loud)
            if most - least > 1e-6:  # under that, the chord's slope would be mostly rounding
                work[_SLOPE, cell] = _slope(tables.utility[n, cell, k], grid, box[_POINT, cell], least, most)
                harm = work[_HARM, cell] = work[_SLOPE, cell] * (most - least) / (loud - quiet)
                total += harm * quiet
                for other in range(n_cells):
                    work[_PRICE, other] += harm * tables.cross[n, cell, k, other]
    for cell in range(n_cells):
        low, high, user = _log(grid, box[_LOW, cell]), _log(grid, box[_HIGH, cell]), int(box[_USER, cell])
        best, y = -math.inf, low
        for k in range(tables.utility.shape[2]):
            if user < 0 or user == k:
                least = work[_LEAST, cell] if user == k else math.log1p(interference(tables, n, cell, k, box[_LOW]))
                most, row = work[_MOST, cell] if user == k else least, tables.utility[n, cell, k]
                value, where = _best_own(row, grid, low, high, least, most, work[_SLOPE, cell], work[_PRICE, cell])
                if value > best:
                    best, y = value, where
        power = box[_LOW, cell] if y <= low + 1e-9 else min(math.exp(y), box[_HIGH, cell])
        work[_CUT, cell], box[_POINT, cell] = box[_POINT, cell], power
        work[_TERM, cell] = best + work[_PRICE, cell] * power
        total += best
    return total


@hot
def _examine(tables: Tables, n: int, prices: np.ndarray, box: np.ndarray, work: np.ndarray) -> Verdict:
    """A box's ceiling, and the branch that is most to blame for its excess over the value at its point."""
    ceiling, point, n_cells = _ceiling(tables, n, prices, box, work), box[_POINT], len(prices)
    value, worst, chosen, cut = 0.0, 0.0, -1, 0.0
    for cell in range(n_cells):
        work[_BLAME, cell] = 0.0
    for cell in range(n_cells):
        utility, k = cell_utility(tables, n, cell, point), int(box[_USER, cell])
        value += utility - prices[cell] * point[cell]
        if k < 0:
            if work[_TERM, cell] - utility > worst:
                worst, chosen, cut = work[_TERM, cell] - utility, cell, _BY_USER
            continue
        row, least, most = tables.utility[n, cell, k], work[_LEAST, cell], work[_MOST, cell]
        heard, quiet = interference(tables, n, cell, k, point), math.expm1(least)
        own = at(row, tables.grid, _log(tables.grid, point[cell]) - math.log1p(heard))
        excess = work[_TERM, cell] - work[_HARM, cell] * (heard - quiet) - own
        # A slope that suited the old point may not suit the new one. Then the cell's own range is too wide.
        misfit = abs(_slope(row, tables.grid, point[cell], least, most) - work[_SLOPE, cell]) * (most - least)
        if min(misfit, excess) / 2 > worst:
            larger = max(point[cell], work[_CUT, cell])
            smaller = max(min(point[cell], work[_CUT, cell]), _FARTHEST_CUT * larger)
            worst, chosen, cut = min(misfit, excess) / 2, cell, math.sqrt(smaller * larger)
        for other in range(n_cells):
            gain, low, high = tables.cross[n, cell, k, other], box[_LOW, other], box[_HIGH, other]
            if most > least and gain > 0:
                work[_BLAME, other] += excess * gain * (high - low) / (math.expm1(most) - quiet)
                if work[_BLAME, other] > worst:  # the cut halves this user's range of L
                    ratio = gain * (high - low) / (1 + quiet)
                    worst, chosen, cut = work[_BLAME, other], other, low + (high - low) / (1 + math.sqrt(1 + ratio))
    return Verdict(ceiling, value, chosen, cut)


@kernel
def prove(
    tables: Tables, n: int, prices: np.ndarray, best: np.ndarray, known: float, slack: float, limit: int
) -> float:
    """A ceiling on subchannel n's utility less cost, over all powers from 0 to the budget.

    `known` is the value of the powers in `best`, which are replaced if better ones turn up. The search stops when it is
    within `slack` of those, or after `limit` boxes.
    """
    n_cells, n_users = len(prices), tables.utility.shape[2]
    boxes, work = np.empty((limit + n_users + 2, 4, n_cells)), np.empty((8, n_cells))
    for cell in range(n_cells):
        boxes[0, _LOW, cell], boxes[0, _HIGH, cell] = 0.0, tables.budget
        boxes[0, _POINT, cell], boxes[0, _USER, cell] = best[cell], -1.0 if n_users > 1 else 0.0
    root = _examine(tables, n, prices, boxes[0], work)
    queue, n_kept, n_tried, closed = [(-root.ceiling, 0, root.cell, root.cut)], 1, 1, -math.inf
    while queue and -queue[0][0] > known + slack and n_tried < limit:
        key, parent, cell, cut = heapq.heappop(queue)
        if cell < 0 or not (cut == _BY_USER or boxes[parent, _LOW, cell] < cut < boxes[parent, _HIGH, cell]):
            closed = max(closed, -key)
            continue
        for branch in range(n_users if cut == _BY_USER else 2):
            box = boxes[n_kept]
            for field, other in np.ndindex(box.shape):
                box[field, other] = boxes[parent, field, other]
            if cut == _BY_USER:
                box[_USER, cell] = branch
            else:
                box[_LOW if branch else _HIGH, cell] = cut
                box[_POINT, cell] = min(max(box[_POINT, cell], box[_LOW, cell]), box[_HIGH, cell])
            verdict, n_tried = _examine(tables, n, prices, box, work), n_tried + 1
            if verdict.value > known:
                known = verdict.value
                for other in range(n_cells):
                    best[other] = box[_POINT, other]
            ceiling = min(verdict.ceiling, -key)
            if ceiling > known + slack:
                heapq.heappush(queue, (-ceiling, n_kept, verdict.cell, verdict.cut))
                n_kept += 1
            else:
                closed = max(closed, ceiling)
    return max(closed, -queue[0][0]) if queue else closed
