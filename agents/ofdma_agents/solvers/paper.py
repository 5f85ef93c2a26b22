"""The paper's algorithms step by step (its Table I, and the two that it compares with), and its gap bounds."""

import math
from typing import NamedTuple

import numpy as np

from ofdma_agents.solvers.kernels.entry import choice_at, option_slopes, rounded
from ofdma_agents.solvers.kernels.options import OPTION_USER, TOP_PRICE
from ofdma_agents.solvers.kernels.response import CHOSEN_POWER, ROW, Problem
from ofdma_agents.solvers.kernels.steps import search, share_time, write_choice
from ofdma_agents.solvers.problems import Solution, is_concave, no_parts, problem_of, restricted
from ofdma_gym import Slot, checks
from ofdma_gym.allocation import unpack

_LOWEST_PRICE = 1e-30  # of μ_max. It stands in for a μ_min that underflows, at which powers would be infinite.
_ROUNDING = 1e-14  # of μ_min. Where a curve is nearly straight, a price that much too high leaves power unspent.
_GOLDEN = (math.sqrt(5) - 1) / 2
_MAX_UPDATES = 100_000


class _Point(NamedTuple):
    price: float
    choice: np.ndarray
    spent: float
    bound: float


def _point(problem: Problem, price: float) -> _Point:
    choice, bound = choice_at(problem, price)
    return _Point(price, choice, float(choice[:, CHOSEN_POWER].sum()), bound)


def price_range(slot: Slot) -> tuple[float, float]:
    """The paper's μ_min and μ_max, between which the best price lies. For codes or a negative utility, μ_min is 0.

    Returns:
        The two prices for this slot, in utility for a unit of power.
    """
    problem = problem_of(slot, prune=False)
    slopes = option_slopes(problem, slot.power)[problem.options[OPTION_USER] >= 0]
    is_bracketed = is_concave(slot.model) and len(slopes) == problem.options.shape[1]  # with no idle option
    return float(slopes.min()) if is_bracketed else 0.0, float(problem.options[TOP_PRICE].max())


def _bracket(slot: Slot) -> tuple[float, float]:
    low, high = price_range(slot)
    return max(low * (1 - _ROUNDING), _LOWEST_PRICE * high), high


def _bisect(problem: Problem, low: float, high: float, kappa: float) -> tuple[_Point, _Point, tuple[float, ...]]:
    """The ends are returned as they were found. Solved again from another warm start, a tie could change sides."""
    history: list[float] = []
    over = under = None
    while True:
        history.append((low + high) / 2)
        if not low < history[-1] < high:
            break
        point = _point(problem, history[-1])
        if point.spent >= problem.budget:
            over, low = point, point.price
        else:
            under, high = point, point.price
        if high - low <= kappa:
            break
    return over or _point(problem, low), under or _point(problem, high), tuple(history)


def _weight(problem: Problem, over: _Point, under: _Point) -> float:
    """How much of `over` there is in the mix that spends the budget."""
    if over.spent <= problem.budget:
        return 1.0
    return max((problem.budget - under.spent) / (over.spent - under.spent), 0.0)


def _mixed(problem: Problem, over: _Point, under: _Point, history: tuple[float, ...]) -> Solution:
    parts, best = no_parts(problem), min(over, under, key=lambda point: point.bound)
    utility = share_time(problem, over.choice, under.choice, _weight(problem, over, under), parts)
    return Solution(unpack(parts), utility, best.bound, best.price, history)


def table_one_csra(slot: Slot, kappa: float) -> Solution:
    problem = problem_of(slot)
    return _mixed(problem, *_bisect(problem, *_bracket(slot), _checked(kappa)))


def table_one_dsra(slot: Slot, kappa: float) -> Solution:
    problem, bracket = problem_of(slot), _bracket(slot)
    over, under, history = _bisect(problem, *bracket, _checked(kappa))
    best = min(over, under, key=lambda point: point.bound)
    if is_concave(slot.model):
        filled = [_water_fill(problem, point, bracket, kappa) for point in (over, under)]
        utility, parts = max(filled, key=lambda result: result[0])
    else:
        parts = no_parts(problem)
        utility = write_choice(
            problem, rounded(problem, over.choice, under.choice, best.price, best.bound, True), parts
        )
    return Solution(unpack(parts), utility, best.bound, best.price, history)


def _water_fill(
    problem: Problem, point: _Point, bracket: tuple[float, float], kappa: float
) -> tuple[float, np.ndarray]:
    fixed = restricted(problem, point.choice[:, ROW].astype(np.int64))
    over, under, _ = _bisect(fixed, *bracket, kappa)
    choice, parts = under.choice, no_parts(problem)
    choice[:, CHOSEN_POWER] += _weight(fixed, over, under) * (over.choice[:, CHOSEN_POWER] - choice[:, CHOSEN_POWER])
    return write_choice(fixed, choice, parts), parts


def _checked(kappa: float) -> float:
    return checks.number("kappa", kappa, 1e-300, 1e300)


def _scaled(problem: Problem, point: _Point, bound: float, history: list[float]) -> Solution:
    """The choice at one price, with its powers scaled to the budget."""
    choice, parts = point.choice.copy(), no_parts(problem)
    if point.spent > 0:
        choice[:, CHOSEN_POWER] *= problem.budget / point.spent
    utility = write_choice(problem, choice, parts)
    return Solution(unpack(parts), utility, bound, point.price, tuple(history))


def golden_section(slot: Slot, updates: int = 40) -> Solution:
    """Golden-section search for the minimum of the dual, evaluating it `updates` times.

    `mu_history` holds the best price so far after each update. The allocation is the choice at the last of them,
    with its powers scaled to the budget.

    Args:
        slot: the problem, such as `env.unwrapped.slot`.
        updates: how many prices are tried.

    Returns:
        The allocation, its utility summed over subchannels, and a proven bound.
    """
    checks.integer("updates", updates, 1, _MAX_UPDATES)
    problem, (low, high) = problem_of(slot), _bracket(slot)
    best = _point(problem, high - _GOLDEN * (high - low))
    history = [best.price]
    for _ in range(updates - 1):
        upward = high - best.price > best.price - low
        trial = _point(problem, best.price + (1 - _GOLDEN) * ((high if upward else low) - best.price))
        best, worse = (trial, best) if trial.bound < best.bound else (best, trial)
        low, high = (worse.price, high) if worse.price < best.price else (low, worse.price)
        history.append(best.price)
    return _scaled(problem, best, best.bound, history)


def subgradient(slot: Slot, updates: int = 40) -> Solution:
    """The subgradient method: μ moves by (power spent − budget)/i at update i, and is kept in [μ_min, μ_max].

    It starts in the middle of that range. The allocation is the choice at the last price, with its powers scaled to
    the budget.

    Args:
        slot: the problem, such as `env.unwrapped.slot`.
        updates: how many prices are tried.

    Returns:
        The allocation, its utility summed over subchannels, and a proven bound.
    """
    checks.integer("updates", updates, 1, _MAX_UPDATES)
    problem, (low, high) = problem_of(slot), _bracket(slot)
    point = _point(problem, (low + high) / 2)
    bound, history = point.bound, [point.price]
    for i in range(1, updates):
        point = _point(problem, min(max(point.price + (point.spent - slot.power) / i, low), high))
        bound = min(bound, point.bound)
        history.append(point.price)
    return _scaled(problem, point, bound, history)


def csra_gap_bound(slot: Slot, kappa: float) -> float:
    """The most by which `csra(slot, kappa)` can miss the optimum: the last bracket's width × the power budget.

    Returns:
        A utility, summed over the slot's subchannels.
    """
    over, under, _ = _bisect(problem_of(slot), *_bracket(slot), _checked(kappa))
    return (under.price - over.price) * slot.power


def dsra_gap_bound(slot: Slot) -> float:
    """The most by which `dsra(slot)` can miss the optimum: (μ* − μ_min) × the power that the cheaper choice leaves.

    It is 0 when CSRA shares no subchannel. It holds to the solvers' accuracy, and needs concave curves.

    Returns:
        A utility, summed over the slot's subchannels.
    """
    if not is_concave(slot.model):
        raise ValueError("the paper's DSRA bound needs a ≤ 1: for coded MCSs, use the solution's upper_bound − utility")
    problem = problem_of(slot)
    # The fast search may stop with one end still far off, so the choices are taken just either side of its μ*.
    over, under, _ = _bisect(problem, *_bracket(slot), 1e-12 * search(problem, 0.0).price)
    if (over.choice[:, ROW] == under.choice[:, ROW]).all():
        return 0.0
    idle = (problem.options[OPTION_USER] < 0).any()  # an idle subchannel has no slope to use spare power on
    return max(under.price - (0.0 if idle else price_range(slot)[0]), 0.0) * max(slot.power - under.spent, 0.0)
