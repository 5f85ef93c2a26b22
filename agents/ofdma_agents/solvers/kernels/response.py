"""The best choice at one price, and the dual D(μ) = μ·P + Σₙ max over options of V(μ), which bounds every utility."""

import math
from typing import NamedTuple

import numpy as np

from ofdma_agents.solvers.kernels.best_power import best_power
from ofdma_agents.solvers.kernels.options import fill_ceilings, next_above, option_link
from ofdma_gym.kernels.curves import curve
from ofdma_gym.kernels.jit import hot
from ofdma_gym.kernels.model import Model

# A choice is (N, 3): for each subchannel a row of the options, its power, and its expected utility at that power.
ROW, CHOSEN_POWER, VALUE = range(3)
LEAST, MOST = range(2)  # the columns of a problem's `power_limits`

MARGIN = 1e-10  # added to every bound, relative to its terms, to cover rounding and quadrature


class Problem(NamedTuple):
    """One slot of a model, with the options that are left open."""

    model: Model
    slot: int
    budget: float
    options: np.ndarray
    starts: np.ndarray  # (N + 1,)
    power_limits: np.ndarray  # (N, 2) the least and the most power on each subchannel, or empty


class Response(NamedTuple):
    """Totals of the best choice at one price."""

    price: float
    spent: float
    utility: float
    sensitivity: float  # d(spent)/d(log μ), while no subchannel changes its option
    bound: float  # D(μ), proven


@hot
def value_of(problem: Problem, n: int, row: float, power: float) -> float:
    """f(power) for an option of subchannel n."""
    return curve(problem.model, option_link(problem.model, problem.slot, n, problem.options, int(row)), power).value


@hot
def respond(problem: Problem, price: float, previous: np.ndarray, choice: np.ndarray, ceilings: np.ndarray) -> Response:
    """Fill `choice` with the best option and power on each subchannel. `previous` says which to try first.

    `ceilings` is room for one number an option.
    """
    model, options, starts = problem.model, problem.options, problem.starts
    fill_ceilings(options, price, ceilings)
    spent = utility = sensitivity = worth = size = 0.0
    for n in range(len(choice)):
        low, high = 0.0, math.inf
        if len(problem.power_limits):
            low, high = problem.power_limits[n, LEAST], problem.power_limits[n, MOST]
        first = int(previous[n, ROW])
        if first < 0 and n > 0:  # neighbouring subchannels tend to choose alike
            first = min(starts[n] + int(choice[n - 1, ROW]) - starts[n - 1], starts[n + 1] - 1)
        elif first < 0:
            first = starts[n]
            for row in range(starts[n], starts[n + 1]):
                if ceilings[row] > ceilings[first]:
                    first = row
        attained = proven = -math.inf
        chosen_response, row, scanned, end = 0.0, first, starts[n], starts[n + 1]
        ceilings[first] = -math.inf
        while row < end:
            link = option_link(model, problem.slot, n, options, row)
            power, value, response, bound = best_power(
                model, link, options, row, price, attained, problem.budget, low, high
            )
            proven = max(proven, bound)
            if value - price * power > attained:
                attained, chosen_response = value - price * power, response
                choice[n, ROW], choice[n, CHOSEN_POWER], choice[n, VALUE] = row, power, value
            row = next_above(ceilings, scanned, end, attained)
            scanned = row + 1
        spent += choice[n, CHOSEN_POWER]
        utility += choice[n, VALUE]
        size += abs(choice[n, VALUE])
        sensitivity += chosen_response
        worth += max(proven, attained)
    cost = price * problem.budget
    return Response(price, spent, utility, sensitivity, worth + cost + MARGIN * (size + cost))
