"""The solver for several cells: a price on each cell's power splits the problem by subchannel."""

import math
import time
from dataclasses import dataclass

import numpy as np

from ofdma_agents.solvers.cells.boxes import prove
from ofdma_agents.solvers.cells.search import climb, polish
from ofdma_agents.solvers.cells.tables import Tables, tabulate
from ofdma_agents.solvers.kernels.entry import EQUAL_POWER
from ofdma_agents.solvers.problems import solve_batch
from ofdma_gym import Allocation, CellSlot, checks
from ofdma_gym.allocation import unpack
from ofdma_gym.cell_slot import Network
from ofdma_gym.kernels.model import POWER, SHARE

TOLERANCE, MAX_BOXES = 0.004, 30_000  # the defaults
_PRICE_ROUNDS = 6  # of local search and new prices, before any proof
_RANDOM_STARTS = 3  # on each subchannel, in each of those rounds
_ROUNDINGS = 4
_FIRST_BOXES, _GROWTH = 500, 4  # each attempt at a proof may use so many times the boxes of the one before
_MARGIN = 1e-8  # of a bound's terms, for rounding and quadrature


@dataclass(frozen=True, eq=False)
class CellSolution:
    """What `solve_cells` returns. The optimum lies between `utility` and `upper_bound`.

    Attributes:
        allocation: it keeps to every cell's budget. Its fields are (C × N, 2).
        utility: its expected utility, summed over cells and subchannels.
        upper_bound: proven. No allocation earns more.
    """

    allocation: Allocation
    utility: float
    upper_bound: float


def solve_cells(
    slot: CellSlot, time_limit: float | None = None, *, tolerance: float = TOLERANCE, max_boxes: int | None = None
) -> CellSolution:
    """A feasible allocation for several cells, and a proven bound on all others, however soon it is stopped.

    Args:
        slot: the problem.
        time_limit: in seconds, roughly. One round of search and one crude proof are always made.
        tolerance: how far, relatively, the proof may leave the bound above the best that the prices allow.
        max_boxes: for the proof on each subchannel. The default is 30,000, or 2 million under a time limit.

    Returns:
        The allocation, its utility and the bound.
    """
    if not isinstance(slot, CellSlot):
        raise ValueError(f"solve_cells takes a CellSlot, such as env.unwrapped.slot, got {type(slot).__name__}")
    seconds = math.inf if time_limit is None else checks.number("time_limit", time_limit, 0, 1e9)
    if max_boxes is None:
        max_boxes = MAX_BOXES if time_limit is None else 2 * 10**6
    limits = checks.number("tolerance", tolerance, 0, 1), checks.integer("max_boxes", max_boxes, 1, 10**7)
    parts, bound = solve_network(slot.network, slot.power, *limits, time.monotonic() + seconds)
    return CellSolution(unpack(parts[0]), float(slot.network.utilities(parts).sum()), bound)


def bound_and_allocation(network: Network, budget: float) -> tuple[float, ...]:
    """For a network of one slot, with the default effort: the bound, and then the numbers of the packed allocation."""
    parts, bound = solve_network(network, budget, TOLERANCE, MAX_BOXES)
    return bound, *parts.ravel().tolist()


def best_options(network: Network, powers: np.ndarray) -> np.ndarray:
    """Packed allocations with these (B, C, N) powers, and on each subchannel the user and MCS that then earn most."""
    model, flat = network.interfered(powers), powers.reshape(len(powers), -1)
    at_unit_power = model._replace(mean=model.mean * flat[..., None], variance=model.variance * flat[..., None])
    parts = solve_batch(at_unit_power, np.full(len(flat), float(flat.shape[1])), EQUAL_POWER).parts
    parts[:, :, 0, POWER], parts[:, :, 0, SHARE] = flat * (1 - 1e-12), flat > 0
    return parts


def solve_network(
    network: Network, budget: float, tolerance: float, max_boxes: int, deadline: float = math.inf
) -> tuple[np.ndarray, float]:
    """Packed allocations for a network of one slot, and a bound. With no boxes, the bound is infinite."""
    pool = _Pool(tabulate(network, max(budget, 1e-200)))
    for _ in range(_PRICE_ROUNDS):
        pool.search()
        if time.monotonic() > deadline:
            break
    bound, boxes = math.inf, min(_FIRST_BOXES, max_boxes)
    while boxes:
        began, before = time.monotonic(), pool.value
        proven = pool.prove(tolerance, boxes if began < deadline else 1)
        bound, now = min(bound, proven), time.monotonic()
        is_settled = bound <= pool.value * (1 + 1.5 * tolerance) or (
            boxes == max_boxes and pool.value <= before * (1 + tolerance)
        )
        affordable = boxes * (deadline - now) / max(now - began, 1e-6)
        if is_settled or affordable < boxes:
            break
        boxes = int(min(boxes * _GROWTH, max_boxes, affordable))
    return best_options(network, pool.rounded().T[None] * (budget > 0)), bound


class _Pool:
    """Good powers for each subchannel, and the best mix of them in time that keeps to the budgets on average.

    That mix is a linear program. It only suggests the prices, and any prices give a true bound.
    """

    def __init__(self, tables: Tables) -> None:
        self._tables, self._generator = tables, np.random.default_rng(0)
        n_subchannels, n_cells = tables.cross.shape[:2]
        self._even = tables.budget / n_subchannels
        self._powers, self._utilities = np.zeros((n_subchannels, 1, n_cells)), np.zeros((n_subchannels, 1))
        self._fractions, self.value = np.ones((n_subchannels, 1)), 0.0
        # To begin with, the price at which an even split costs a fifth of what it would earn with no interference.
        alone = tables.utility[..., -1 - round(math.log(n_subchannels) / tables.grid.step)].max(axis=2).mean(axis=0)
        self._prices = 0.2 * alone / self._even

    def _best(self) -> tuple[np.ndarray, np.ndarray]:
        """Each subchannel's best powers at the prices, and their utility less cost."""
        values = self._utilities - self._powers @ self._prices
        return self._powers[np.arange(len(values)), values.argmax(axis=1)], values.max(axis=1)

    def search(self) -> None:
        n_subchannels, _, n_cells = self._powers.shape
        starts = self._even * (self._generator.random((n_subchannels, _RANDOM_STARTS + 1, n_cells)) < 0.5)
        starts[:, 0] = self._best()[0]
        self._add(starts, climb(self._tables, self._prices, starts))

    def prove(self, tolerance: float, boxes: int) -> float:
        tables, (best, values) = self._tables, self._best()
        slack = tolerance * self.value / len(best)
        ceilings = [prove(tables, n, self._prices, best[n], values[n], slack, boxes) for n in range(len(best))]
        bound = sum(ceilings) + self._prices.sum() * tables.budget
        starts = best[:, None].copy()
        self._add(starts, climb(tables, self._prices, starts))
        return float(bound * (1 + _MARGIN))

    def _add(self, powers: np.ndarray, utilities: np.ndarray) -> None:
        """Take in more powers, and mix anew."""
        from scipy.optimize import linprog

        self._powers, self._utilities = np.hstack([self._powers, powers]), np.hstack([self._utilities, utilities])
        (n_subchannels, count, n_cells), scale = self._powers.shape, max(self._utilities.max(), 1e-300)
        self._fractions = np.pad(self._fractions, [(0, 0), (0, powers.shape[1])])
        result = linprog(
            -self._utilities.ravel() / scale,
            A_ub=self._powers.reshape(-1, n_cells).T / self._tables.budget,
            b_ub=np.ones(n_cells),
            A_eq=_one_each(n_subchannels, count),
            b_eq=np.ones(n_subchannels),
        )
        if result.status == 0:
            self._fractions, self.value = result.x.reshape(-1, count).clip(min=0), -result.fun * scale
            self._prices = (-result.ineqlin.marginals).clip(min=0) * scale / self._tables.budget

    def rounded(self) -> np.ndarray:
        """(N, C) powers within the budgets: the best of a few draws from the mix, each polished."""
        running = self._fractions.cumsum(axis=1)
        draws = self._generator.random((_ROUNDINGS - 1, len(running), 1)) * running[:, -1:]
        picks = [self._fractions.argmax(axis=1), *(running < draws).sum(axis=2)]
        candidates = [self._powers[np.arange(len(running)), pick] for pick in np.unique(picks, axis=0)]
        return max(candidates, key=lambda powers: polish(self._tables, powers))


def _one_each(n_subchannels: int, count: int) -> object:
    from scipy import sparse

    return sparse.kron(sparse.identity(n_subchannels), np.ones((1, count)))
