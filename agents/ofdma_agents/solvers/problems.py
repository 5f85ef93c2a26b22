"""What a solver returns, and the form in which it sees a slot."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ofdma_agents.solvers.kernels.entry import BOUND, PRICE, UTILITY, solve_slots
from ofdma_agents.solvers.kernels.response import Problem
from ofdma_agents.solvers.kernels.steps import list_options
from ofdma_gym import Allocation, CellSlot, Slot
from ofdma_gym.kernels.model import CAPACITY, MCS_A, Model
from ofdma_gym.kernels.plain import narrowed


@dataclass(frozen=True, eq=False)
class Solution:
    """What a solver returns for one slot.

    Attributes:
        allocation: it keeps to the budget. Its fields are (N, 2).
        utility: its expected utility, summed over subchannels.
        upper_bound: proven. No allocation for this solver's problem earns more.
        mu: the price of power, in utility for a unit of it.
        mu_history: the prices tried, in order, by the paper's step-by-step algorithms.
    """

    allocation: Allocation
    utility: float
    upper_bound: float
    mu: float
    mu_history: tuple[float, ...] = ()


class Solved(NamedTuple):
    """The solutions of B slots."""

    parts: np.ndarray  # (B, N, 2, 4) packed allocations
    totals: np.ndarray  # (B, 3) the three columns below

    @property
    def utility(self) -> np.ndarray:
        return self.totals[:, UTILITY]

    @property
    def bound(self) -> np.ndarray:
        return self.totals[:, BOUND]

    @property
    def price(self) -> np.ndarray:
        return self.totals[:, PRICE]


def solve_batch(
    model: Model, budgets: np.ndarray, method: int, share_out: Callable[[Callable[[slice], None]], object] | None = None
) -> Solved:
    """`share_out` is given a function that solves a slice of the slots, and must call it on them all."""
    solved = Solved(np.zeros((*model.mean.shape[:2], 2, 4)), np.zeros((len(budgets), 3)))
    model = narrowed(model)
    if share_out is None:
        solve_slots(model, budgets, method, 0, len(budgets), solved.parts, solved.totals)
    else:
        share_out(lambda piece: solve_slots(model, budgets, method, piece.start, piece.stop, *solved))
    return solved


def is_concave(model: Model) -> bool:
    return model.kind >= CAPACITY or bool(model.mcs[..., MCS_A].max() <= 1)


def model_of(slot: Slot) -> Model:
    if isinstance(slot, CellSlot):
        raise ValueError("this solver is for one cell: for a CellSlot, call solve_cells")
    if not isinstance(slot, Slot):
        raise ValueError(f"a solver takes a Slot, such as env.unwrapped.slot, got {type(slot).__name__}")
    return slot.model


def open_problem(model: Model, index: int, budget: float, prune: bool = True) -> Problem:
    model = narrowed(model)
    return Problem(model, index, budget, *list_options(model, index, prune), np.empty((0, 2)))


def problem_of(slot: Slot, prune: bool = True) -> Problem:
    return open_problem(model_of(slot), 0, slot.power, prune)


def restricted(problem: Problem, rows: np.ndarray) -> Problem:
    """The problem with only these options left. `rows` is ascending, and has at least one on each subchannel."""
    return problem._replace(options=problem.options.take(rows, axis=1), starts=np.searchsorted(rows, problem.starts))


def subchannel_of(problem: Problem) -> np.ndarray:
    """The subchannel of each option."""
    return np.repeat(np.arange(len(problem.starts) - 1), np.diff(problem.starts))


def no_parts(problem: Problem) -> np.ndarray:
    return np.zeros((len(problem.starts) - 1, 2, 4))
