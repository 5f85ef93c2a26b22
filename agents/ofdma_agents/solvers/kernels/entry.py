"""The kernels that the solvers call, each over many slots, options or allocations at once."""

import math
from typing import NamedTuple

import numpy as np

from ofdma_agents.solvers.kernels.best_power import best_power
from ofdma_agents.solvers.kernels.options import ceiling, list_options, option_link
from ofdma_agents.solvers.kernels.price_search import search
from ofdma_agents.solvers.kernels.repacking import repack
from ofdma_agents.solvers.kernels.response import LEAST, MOST, ROW, Problem, respond
from ofdma_agents.solvers.kernels.rounding import (
    choose_option,
    fixed_to,
    round_off,
    share_time,
    write_choice,
)
from ofdma_gym.kernels.curves import curve
from ofdma_gym.kernels.jit import kernel, spliced
from ofdma_gym.kernels.model import Model

SHARED, DISCRETE, EQUAL_POWER = range(3)  # what `solve_slots` computes
UTILITY, BOUND, PRICE = range(3)  # the columns of its totals


@spliced
def _without_sharing(
    problem: Problem, over: np.ndarray, under: np.ndarray, price: float, bound: float, singly: bool
) -> np.ndarray:
    choice = round_off(problem, over, under, price, singly)
    repack(problem.model, problem, choice, bound)
    return choice


@kernel
def solve_slots(
    model: Model, budgets: np.ndarray, method: int, first: int, end: int, parts: np.ndarray, totals: np.ndarray
) -> None:
    """Fill rows `first` to `end` of the zeroed `parts` and `totals`. Equal power has no bound and no price."""
    for slot in range(first, end):
        options, starts = list_options(model, slot, True)
        problem = Problem(model, slot, budgets[slot], options, starts, np.empty((0, 2)))
        if method == EQUAL_POWER:
            choice = np.empty((len(starts) - 1, 3))
            for n in range(len(choice)):
                choose_option(problem, choice, n, budgets[slot] / len(choice))
            totals[slot, UTILITY] = write_choice(problem, choice, parts[slot])
            continue
        found = search(problem, 0.0)
        totals[slot, BOUND], totals[slot, PRICE] = found.bound, found.price
        if method == SHARED:
            totals[slot, UTILITY] = share_time(problem, found.over, found.under, found.weight, parts[slot])
        else:
            choice = _without_sharing(problem, found.over, found.under, found.price, found.bound, False)
            totals[slot, UTILITY] = write_choice(problem, choice, parts[slot])


@kernel
def rounded(
    problem: Problem, over: np.ndarray, under: np.ndarray, price: float, bound: float, singly: bool
) -> np.ndarray:
    """A choice that keeps to the budget, from two that bracket it. With codes, one far from `bound` is repacked."""
    return _without_sharing(problem, over, under, price, bound, singly)


@kernel
def choice_at(problem: Problem, price: float) -> tuple[np.ndarray, float]:
    """The best choice at a price, and the bound that the price proves."""
    choice = np.full((len(problem.starts) - 1, 3), -1.0)
    return choice, respond(problem, price, choice, choice, np.empty(problem.options.shape[1])).bound


class Priced(NamedTuple):
    """Each array has an entry for each option."""

    power: np.ndarray  # the best
    ceiling: np.ndarray  # on the option's worth


@kernel
def price_options(problem: Problem, price: float, floors: np.ndarray) -> Priced:
    """Both are exact for an option that is worth more than its subchannel's floor."""
    model, options, limits = problem.model, problem.options, problem.power_limits
    priced = Priced(np.zeros(options.shape[1]), np.zeros(options.shape[1]))
    for n in range(len(floors)):
        low, high = (limits[n, LEAST], limits[n, MOST]) if len(limits) else (0.0, math.inf)
        for row in range(problem.starts[n], problem.starts[n + 1]):
            priced.ceiling[row] = ceiling(options, row, price)
            if priced.ceiling[row] > floors[n]:
                link = option_link(model, problem.slot, n, options, row)
                best = best_power(model, link, options, row, price, floors[n], problem.budget, low, high)
                priced.power[row], priced.ceiling[row] = best.power, best.ceiling
    return priced


@kernel
def option_slopes(problem: Problem, power: float) -> np.ndarray:
    """Each option's f′ at one power."""
    slopes = np.empty(problem.options.shape[1])
    for n in range(len(problem.starts) - 1):
        for row in range(problem.starts[n], problem.starts[n + 1]):
            link = option_link(problem.model, problem.slot, n, problem.options, row)
            slopes[row] = curve(problem.model, link, power).slope
    return slopes


@kernel
def assignment_bounds(problem: Problem, assignments: np.ndarray) -> np.ndarray:
    """A bound on the utility of each row of `assignments`, which names one option for each subchannel."""
    bounds, choice = np.empty(len(assignments)), np.empty((assignments.shape[1], 3))
    for i in range(len(assignments)):
        for n in range(len(choice)):
            choice[n, ROW] = assignments[i, n]
        bounds[i] = search(fixed_to(problem, choice), 0.0).bound
    return bounds
