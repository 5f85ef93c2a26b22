"""What a solver returns, and the form in which it sees a slot."""

from dataclasses import dataclass

import numpy as np

from ofdma_agents.solvers.kernels.response import Problem
from ofdma_agents.solvers.kernels.steps import list_options
from ofdma_gym import Allocation, Slot
from ofdma_gym.kernels.model import Model


@dataclass(frozen=True, eq=False)
class Solution:
    allocation: Allocation
    utility: float  # the allocation's expected utility, summed over subchannels
    upper_bound: float  # proven: no allocation for this solver's problem does better
    mu: float  # the price of power
    mu_history: tuple[float, ...] = ()  # the prices tried, in order, by the paper's step-by-step algorithms


def model_of(slot: Slot) -> Model:
    if not isinstance(slot, Slot):
        raise ValueError(f"a solver takes a Slot, such as env.unwrapped.slot, got {type(slot).__name__}")
    return slot._model


def open_problem(model: Model, index: int, budget: float, prune: bool = True) -> Problem:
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
