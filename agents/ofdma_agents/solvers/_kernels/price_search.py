"""Minimise the dual D(μ) = μ·P + Σₙ max over options of V(μ). At every μ it bounds the utility of any allocation."""

import math
from typing import NamedTuple

import numpy as np

from ofdma_agents.solvers._kernels.best_power import best_power
from ofdma_agents.solvers._kernels.options import OPTION_USER, TOP_PRICE, fill_ceilings, most_at, option_link
from ofdma_gym._kernels.curves import curve
from ofdma_gym._kernels.jit import hot, inlined, inner
from ofdma_gym._kernels.model import Model

# A choice is (N, 3): for each subchannel a row of the options, its power, and its expected utility at that power.
ROW, CHOSEN_POWER, VALUE = range(3)

MARGIN = 1e-10  # added to every bound, relative to its terms, to cover rounding and quadrature
_GAP = 1e-10  # the search stops at this relative duality gap
_MAX_PRICES = 300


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
            low, high = problem.power_limits[n, 0], problem.power_limits[n, 1]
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
            while scanned < end and ceilings[scanned] <= attained:
                scanned += 1
            row, scanned = scanned, scanned + 1
        spent += choice[n, CHOSEN_POWER]
        utility += choice[n, VALUE]
        size += abs(choice[n, VALUE])
        sensitivity += chosen_response
        worth += max(proven, attained)
    cost = price * problem.budget
    return Response(price, spent, utility, sensitivity, worth + cost + MARGIN * (size + cost))


@hot
def first_price(problem: Problem) -> float:
    """A guess: what extra power buys around an even split, for the steepest user of a few subchannels."""
    options, starts, n_subchannels = problem.options, problem.starts, len(problem.starts) - 1
    even, gained, tried, top = problem.budget / n_subchannels, 0.0, 0, 0.0
    for row in range(options.shape[1]):
        top = max(top, options[TOP_PRICE, row])
    for n in range(0, n_subchannels, 1 + n_subchannels // 21):
        steepest = starts[n]
        for row in range(starts[n], starts[n + 1]):
            if options[TOP_PRICE, row] > options[TOP_PRICE, steepest]:
                steepest = row
        less = more = -math.inf
        for row in range(starts[n], starts[n + 1]):
            if options[OPTION_USER, row] == options[OPTION_USER, steepest] and most_at(options, row, even) > less:
                link = option_link(problem.model, problem.slot, n, options, row)
                less = max(less, curve(problem.model, link, 0.7 * even)[0])
                more = max(more, curve(problem.model, link, 1.3 * even)[0])
        gained += more - less
        tried += 1
    guess = gained / (0.6 * even * tried)
    return guess if 1e-12 * top < guess < top else top


@inlined
def _dual(response: Response, budget: float) -> float:
    """D(μ) as far as the choice attains it. The margin counts, since a large choice can make it a large part."""
    return response.utility + MARGIN * abs(response.utility) + response.price * (budget - response.spent)


@inlined
def _outward(last: Response, budget: float, damping: float, longest: float) -> float:
    """The next price while the optimum is not yet bracketed: Newton's method on log(spent) against log μ."""
    step = -longest
    if last.spent > 0:
        step = math.log(last.spent / budget) / max(-last.sensitivity / last.spent, damping)
    # Aiming a little long gets a price on the far side.
    return last.price * math.exp(min(max(step * 1.001 + math.copysign(1e-15, step), -longest), longest))


@inlined
def _inward(over: Response, under: Response, budget: float, smooth: bool) -> float:
    """The next price in a bracket. D has a corner wherever an option changes, and is near quadratic in between."""
    from_over = over.price * (1 + (over.spent - budget) / abs(over.sensitivity))
    from_under = under.price * (1 + (under.spent - budget) / abs(under.sensitivity))
    corner = (over.utility - under.utility) / (over.spent - under.spent)  # where the two tangents cross
    if smooth:
        newton = from_over if from_over - over.price < under.price - from_under else from_under
        return newton if over.price < newton < under.price else corner
    # One step toward where the two parabolas cross.
    over_shift = over.sensitivity * (corner / over.price - 1)
    under_shift = under.sensitivity * (corner / under.price - 1)
    jump = over.spent + over_shift - under.spent - under_shift
    if jump > 0:
        refined = corner + 0.49 * (under_shift * (corner - under.price) - over_shift * (corner - over.price)) / jump
        if over.price < refined < under.price:
            corner = refined
    return from_over if from_over < corner else from_under if from_under > corner else corner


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
def search(problem: Problem, price: float) -> tuple[np.ndarray, np.ndarray, float, float, float, int]:
    """Close in on the best price, from a guess (0 for none).

    Returns a choice that spends more than the budget and one that does not, the weight of the first in the mix that
    spends it exactly, then the best price, its bound, and how many prices were tried. Where the budget cannot all be
    used, both choices are the same and the weight is 0.
    """
    budget, shape = problem.budget, (len(problem.starts) - 1, 3)
    over_choice, under_choice = np.empty(shape), np.empty(shape)
    choice, previous = np.empty(shape), np.full(shape, -1.0)
    over = under = best = Response(-1.0, 0.0, 0.0, 0.0, math.inf)
    ceilings = np.empty(problem.options.shape[1])
    if price == 0:
        price = first_price(problem)
    weight, longest, n_prices = 0.0, 1.0, 0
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
            if dual - attained <= (_GAP + MARGIN) * abs(attained) or price < 1e-150:
                break
        if bracketed:
            price = _inward(over, under, budget, same_options(over_choice, under_choice))
            if not over.price < price < under.price or (n_prices > 15 and n_prices % 2):
                price = math.sqrt(over.price) * math.sqrt(under.price)
            if not over.price < price < under.price:
                break
        else:  # a change of options moves more power than the sensitivity shows
            price = _outward(last, budget, 1e-9 if same_options(previous, choice) else 0.8, longest)
            longest = min(2 * longest, 8.0)
        choice, previous = previous, choice
    if under.price < 0:
        raise ArithmeticError("no price of power keeps to the budget")
    if over.price < 0:
        copy_choice(under_choice, over_choice)
    return over_choice, under_choice, weight, best.price, best.bound, n_prices
