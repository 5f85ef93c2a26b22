"""Minimise the dual D(μ) over the price of power."""

import math
from typing import NamedTuple

import numpy as np

from ofdma_agents.solvers.kernels.guesses import first_price, inward, list_switches, outward
from ofdma_agents.solvers.kernels.response import MARGIN, ROW, Problem, Response, respond
from ofdma_gym.kernels.jit import hot, inlined, inner

_GAP = 1e-10  # the search stops at this relative duality gap
_NUDGE = 2e-9  # well within the accuracy that is promised
_MAX_PRICES = 300  # a search takes about five
_FREE = 1e-150  # if the budget is not all used at so low a price, it never is
_PATIENCE = 15  # after so many prices, every other one halves the bracket, so that poor guesses cannot stall the search
_LONGEST_STEP = 8.0  # in ln μ, while looking for a bracket. Steps start at 1 and double.
_SWITCHING_SLOPE = 0.8  # about −d ln(spent)/d ln μ, where subchannels change their options as the price moves


class Bracket(NamedTuple):
    """Where the budget cannot all be used, both choices are the same and the weight is 0."""

    over: np.ndarray  # a choice that spends more than the budget
    under: np.ndarray  # and one that does not
    weight: float  # of the first, in the mix that spends the budget exactly
    price: float  # the best that was tried
    bound: float  # which it proves
    n_prices: int  # how many were tried


@inlined
def _dual(response: Response, budget: float) -> float:
    """D(μ) as far as the choice attains it. The margin counts, since a large choice can make it a large part."""
    return response.utility + MARGIN * abs(response.utility) + response.price * (budget - response.spent)


@hot
def copy_choice(source: np.ndarray, target: np.ndarray) -> None:
    for n in range(len(source)):
        for column in range(3):
            target[n, column] = source[n, column]


@inlined
def same_options(one: np.ndarray, other: np.ndarray) -> bool:
    n = 0
    while n < len(one) and one[n, ROW] == other[n, ROW]:
        n += 1
    return n == len(one)


@inner
def search(problem: Problem, price: float) -> Bracket:
    """Close in on the best price, from a guess (0 for none)."""
    budget, shape = problem.budget, (len(problem.starts) - 1, 3)
    over_choice, under_choice = np.empty(shape), np.empty(shape)
    choice, previous = np.empty(shape), np.full(shape, -1.0)
    over = under = best = Response(-1.0, 0.0, 0.0, 0.0, math.inf)
    ceilings, switches = np.empty(problem.options.shape[1]), np.empty((shape[0], 2))
    if price == 0:
        price = first_price(problem)
    weight, attained, longest, n_prices = 0.0, 0.0, 1.0, 0
    while n_prices < _MAX_PRICES:
        last = respond(problem, price, previous, choice, ceilings)
        n_prices += 1
        if last.bound < best.bound:
            best = last
        if last.spent > budget:
            over = last
            copy_choice(choice, over_choice)
        else:
            under = last
            copy_choice(choice, under_choice)
        bracketed = over.price >= 0 and under.price >= 0
        if under.price >= 0:
            weight = (budget - under.spent) / (over.spent - under.spent) if bracketed else 0.0
            attained = under.utility + weight * (over.utility - under.utility)
            dual = min(_dual(under, budget), _dual(over, budget) if bracketed else math.inf)
            if dual - attained <= (_GAP + MARGIN) * abs(attained) or price < _FREE:
                break
        if bracketed:
            n_switches = list_switches(problem, over_choice, over.price, under_choice, under.price, switches)
            price = inward(over, under, budget, switches[:n_switches])
            if not over.price < price < under.price or (n_prices > _PATIENCE and n_prices % 2):
                price = math.sqrt(over.price) * math.sqrt(under.price)
            if not over.price < price < under.price:
                break
        else:  # a change of options moves more power than the sensitivity shows
            damping = 1e-9 if same_options(previous, choice) else _SWITCHING_SLOPE
            shortest = 1e-15 * 4.0 ** max(n_prices - _PATIENCE, 0)  # a power that is found by halving can stick
            price = outward(last, budget, damping, shortest, longest)
            longest = min(2 * longest, _LONGEST_STEP)
        choice, previous = previous, choice
    if under.price < 0:
        raise ArithmeticError("no price of power keeps to the budget")
    if best.bound - attained > _NUDGE * abs(attained):
        # At the very price at which a code starts to pay, rounding leaves its worth in doubt. Just above, it is 0.
        nudged = respond(problem, under.price * (1 + _NUDGE), under_choice, choice, ceilings)
        best = nudged if nudged.bound < best.bound else best
    if over.price < 0:
        copy_choice(under_choice, over_choice)
    return Bracket(over_choice, under_choice, weight, best.price, best.bound, n_prices)
