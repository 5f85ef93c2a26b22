"""The kernels that the solvers call, each over many slots, options or allocations at once."""

import math

import numpy as np

from ofdma_agents.solvers.kernels.best_power import best_power
from ofdma_agents.solvers.kernels.options import ceiling, list_options, option_link
from ofdma_agents.solvers.kernels.price_search import search
from ofdma_agents.solvers.kernels.response import ROW, Problem, respond
from ofdma_agents.solvers.kernels.rounding import choose_option, fixed_to, round_off, share_time, write_choice
from ofdma_gym.kernels.curves import curve
from ofdma_gym.kernels.jit import kernel
from ofdma_gym.kernels.model import Model

SHARED, DISCRETE, EQUAL_POWER = range(3)  # what `solve_slots` computes
UTILITY, BOUND, PRICE = range(3)  # the columns of its totals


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
        over, under, weight, price, bound, _ = search(problem, 0.0)
        totals[slot, BOUND], totals[slot, PRICE] = bound, price
        if method == SHARED:
            totals[slot, UTILITY] = share_time(problem, over, under, weight, parts[slot])
        else:
            totals[slot, UTILITY] = round_off(problem, over, under, price, False, parts[slot])


@kernel
def choice_at(problem: Problem, price: float) -> tuple[np.ndarray, float]:
    """The best choice at a price, and the bound that the price proves."""
    choice = np.full((len(problem.starts) - 1, 3), -1.0)
    return choice, respond(problem, price, choice, choice, np.empty(problem.options.shape[1])).bound


@kernel
def price_options(problem: Problem, price: float, floors: np.ndarray) -> np.ndarray:
    """Each option's best power and a ceiling on its worth: (options, 2). Exact above its subchannel's floor."""
    options = problem.options
    priced = np.zeros((options.shape[1], 2))
    for n in range(len(floors)):
        for row in range(problem.starts[n], problem.starts[n + 1]):
            priced[row, 1] = ceiling(options, row, price)
            if priced[row, 1] > floors[n]:
                link = option_link(problem.model, problem.slot, n, options, row)
                best = best_power(problem.model, link, options, row, price, floors[n], problem.budget, 0.0, math.inf)
                priced[row, 0], priced[row, 1] = best[0], best[3]
    return priced


@kernel
def option_curves(problem: Problem, power: float) -> np.ndarray:
    """Each option's f and f′ at one power: (options, 2)."""
    curves = np.empty((problem.options.shape[1], 2))
    for n in range(len(problem.starts) - 1):
        for row in range(problem.starts[n], problem.starts[n + 1]):
            link = option_link(problem.model, problem.slot, n, problem.options, row)
            curves[row, 0], curves[row, 1], _, _ = curve(problem.model, link, power)
    return curves


@kernel
def assignment_bounds(problem: Problem, assignments: np.ndarray) -> np.ndarray:
    """A bound on the utility of each row of `assignments`, which names one option for each subchannel."""
    bounds, choice = np.empty(len(assignments)), np.empty((assignments.shape[1], 3))
    for i in range(len(assignments)):
        for n in range(len(choice)):
            choice[n, ROW] = assignments[i, n]
        bounds[i] = search(fixed_to(problem, choice), 0.0)[4]
    return bounds
