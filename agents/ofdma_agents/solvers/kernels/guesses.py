"""Which price to try next. A poor guess costs time, and has no bearing on what a price proves."""

import math

import numpy as np

from ofdma_agents.solvers.kernels.options import OPTION_USER, SEEN_RESPONSE, TOP_PRICE, most_at
from ofdma_agents.solvers.kernels.response import CHOSEN_POWER, ROW, VALUE, Problem, Response, value_of
from ofdma_gym.kernels.jit import hot, inlined

_SAMPLED_SUBCHANNELS = 21  # for the first price. More would cost more time than the better guess saves.
_REACH = 0.3  # the first price is the slope between this much under an even split and this much over it
_PAST_THE_BEST = 0.95  # tables are usually in order of rate, so after a fall to this no later MCS is tried
_OVERSHOOT = 1.001  # a step that is a little long gets a price on the far side of the best one
_HALVINGS = 32  # of the bracket, on a model of the spending that costs no evaluation of a curve
_SWITCH_PRICE, _SWITCH_JUMP = range(2)  # the columns of `switches`


@hot
def first_price(problem: Problem) -> float:
    """A guess: what extra power earns around an even split, for the steepest user of a few subchannels."""
    options, starts, n_subchannels = problem.options, problem.starts, len(problem.starts) - 1
    even, gained, tried, top = problem.budget / n_subchannels, 0.0, 0, 0.0
    for n in range(0, n_subchannels, 1 + n_subchannels // _SAMPLED_SUBCHANNELS):
        steepest = starts[n]
        for row in range(starts[n], starts[n + 1]):
            if options[TOP_PRICE, row] > options[TOP_PRICE, steepest]:
                steepest = row
        top = max(top, options[TOP_PRICE, steepest])
        less = more = -math.inf
        for row in range(starts[n], starts[n + 1]):
            if options[OPTION_USER, row] == options[OPTION_USER, steepest] and most_at(options, row, even) > less:
                less = max(less, value_of(problem, n, 1.0 * row, (1 - _REACH) * even))
                value = value_of(problem, n, 1.0 * row, (1 + _REACH) * even)
                if value < _PAST_THE_BEST * more and options[TOP_PRICE, row] < options[TOP_PRICE, row - 1]:
                    break
                more = max(more, value)
        gained += more - less
        tried += 1
    guess = gained / (2 * _REACH * even * tried)
    if 1e-12 * top < guess < top:
        return guess
    for row in range(options.shape[1]):  # nothing was learned, so start where no option pays
        top = max(top, options[TOP_PRICE, row])
    return top


@inlined
def outward(last: Response, budget: float, damping: float, shortest: float, longest: float) -> float:
    """The next price while the optimum is not yet bracketed: Newton's method on log(spent) against log μ."""
    step = -longest
    if last.spent > 0:
        step = math.log(last.spent / budget) / max(-last.sensitivity / last.spent, damping)
    return last.price * math.exp(min(max(step * _OVERSHOOT + math.copysign(shortest, step), -longest), longest))


@inlined
def _power_near(options: np.ndarray, choice: np.ndarray, n: int, chosen_at: float, price: float) -> float:
    """About the best power for a chosen option, once the price has moved."""
    power, response = choice[n, CHOSEN_POWER], options[SEEN_RESPONSE, int(choice[n, ROW])]
    return max(power + response * 2 * (price - chosen_at) / (price + chosen_at), 0.0) if power > 0 else 0.0


@hot
def list_switches(
    problem: Problem, over: np.ndarray, low: float, under: np.ndarray, high: float, switches: np.ndarray
) -> int:
    """Find the subchannels that choose differently at the prices `low` and `high`, and return how many there are.

    A row of `switches` gets the price at which one changes its option, and the power that it then gives up. Two
    options are worth the same where the price is Δf/Δp, and an error in their best powers changes that very little.
    """
    options, count = problem.options, 0
    for n in range(len(over)):
        jump = over[n, CHOSEN_POWER] - under[n, CHOSEN_POWER]
        if jump > 0 and (over[n, ROW] != under[n, ROW] or under[n, CHOSEN_POWER] == 0):
            price = (over[n, VALUE] - under[n, VALUE]) / jump
            for _ in range(2):
                more, less = _power_near(options, over, n, low, price), _power_near(options, under, n, high, price)
                if more > less:
                    gained = value_of(problem, n, over[n, ROW], more) - value_of(problem, n, under[n, ROW], less)
                    price, jump = min(max(gained / (more - less), low), high), more - less
            switches[count, _SWITCH_PRICE], switches[count, _SWITCH_JUMP] = price, jump
            count += 1
    return count


@hot
def inward(over: Response, under: Response, budget: float, switches: np.ndarray) -> float:
    """The next price in a bracket: where a line with a step at each switch meets the budget."""
    near = over if over.spent - budget < budget - under.spent else under
    slope, low, high = near.sensitivity / near.price, over.price, under.price
    for _ in range(_HALVINGS):
        price = (low + high) / 2
        excess = near.spent - budget + slope * (price - near.price)
        for i in range(len(switches)):
            excess += switches[i, _SWITCH_JUMP] * (int(price < switches[i, _SWITCH_PRICE]) - int(near.spent > budget))
        low, high = (price, high) if excess > 0 else (low, price)
    if (low == over.price and near.spent <= budget) or (high == under.price and near.spent > budget):
        return (over.utility - under.utility) / (over.spent - under.spent)  # where D's two tangents cross
    # Aiming a little long brings the far end of the bracket in.
    far = over.price if under.price - high < low - over.price else under.price
    return low + 1e-6 * (far - low)
