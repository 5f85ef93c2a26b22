"""Allocations from the two choices that bracket the best price."""

import math

import numpy as np

from ofdma_agents.solvers.kernels.options import (
    N_FIELDS,
    OPTION_MCS,
    OPTION_USER,
    most_at,
)
from ofdma_agents.solvers.kernels.price_search import same_options, search
from ofdma_agents.solvers.kernels.response import CHOSEN_POWER, ROW, VALUE, Problem, value_of
from ofdma_gym.kernels.jit import hot, inlined, inner, kernel, spliced
from ofdma_gym.kernels.model import MCS, POWER, SHARE, USER, all_concave

_SAFE = 1 - 1e-13  # keeps rounding from spending more than the budget


@inlined
def _blend(over: np.ndarray, under: np.ndarray, weight: float, n: int) -> tuple[float, float]:
    """The power and the utility of subchannel n in the mix of two choices."""
    power = under[n, CHOSEN_POWER] + weight * (over[n, CHOSEN_POWER] - under[n, CHOSEN_POWER])
    return power, under[n, VALUE] + weight * (over[n, VALUE] - under[n, VALUE])


@inlined
def _write(
    options: np.ndarray, parts: np.ndarray, n: int, row: float, share: float, power: float, value: float
) -> float:
    """Put a part in the subchannel's first free place, unless it is as good as idle. Returns its utility."""
    user, mcs = options[OPTION_USER, int(row)], options[OPTION_MCS, int(row)]
    if share == 0 or user < 0 or (power == 0 and value == 0):
        return 0.0
    i = int(parts[n, 0, SHARE] > 0)
    parts[n, i, USER], parts[n, i, MCS], parts[n, i, SHARE], parts[n, i, POWER] = user, mcs, share, power
    return share * value


@hot
def _write_part(problem: Problem, parts: np.ndarray, n: int, choice: np.ndarray, share: float) -> float:
    row, power = choice[n, ROW], choice[n, CHOSEN_POWER] * _SAFE
    return _write(problem.options, parts, n, row, share, power, value_of(problem, n, row, power))


@hot
def share_time(problem: Problem, over: np.ndarray, under: np.ndarray, weight: float, parts: np.ndarray) -> float:
    """Write the mix of two choices into zeroed `parts`, and return its utility."""
    utility = 0.0
    for n in range(len(over)):
        power, mixed = _blend(over, under, weight, n)
        value = value_of(problem, n, over[n, ROW], power * _SAFE)
        if value >= mixed - 1e-11 * abs(mixed):  # one part does as well as two
            utility += _write(problem.options, parts, n, over[n, ROW], 1.0, power * _SAFE, value)
        else:
            utility += _write_part(problem, parts, n, over, weight) + _write_part(problem, parts, n, under, 1 - weight)
    return utility


@kernel
def shortfalls(problem: Problem, over: np.ndarray, under: np.ndarray, weight: float) -> np.ndarray:
    """What each subchannel would lose if it had to spend its part of the mix on one option, at one power."""
    lost = np.empty(len(over))
    for n in range(len(over)):
        power, mixed = _blend(over, under, weight, n)
        lost[n] = mixed - max(value_of(problem, n, over[n, ROW], power), value_of(problem, n, under[n, ROW], power))
    return lost


@inner
def fixed_to(problem: Problem, choice: np.ndarray) -> Problem:
    """The problem with only the chosen option left on each subchannel."""
    options, starts = np.empty((N_FIELDS, len(choice))), np.zeros(len(choice) + 1, np.int64)
    for n in range(len(choice)):
        starts[n + 1] = n + 1
        for field in range(N_FIELDS):
            options[field, n] = problem.options[field, int(choice[n, ROW])]
    return Problem(problem.model, problem.slot, problem.budget, options, starts, np.empty((0, 2)))


@hot
def _spent(choice: np.ndarray) -> float:
    spent = 0.0
    for n in range(len(choice)):
        spent += choice[n, CHOSEN_POWER]
    return spent


@spliced
def _fit_budget(problem: Problem, choice: np.ndarray, price: float, concave: bool) -> float:
    """Change a choice's powers so that it spends the budget, and return its utility.

    On concave curves this is water-filling, which is optimal. Other curves have all their powers scaled alike.
    """
    if concave:
        found = search(fixed_to(problem, choice), price)
        for n in range(len(choice)):
            choice[n, CHOSEN_POWER], _ = _blend(found.over, found.under, found.weight, n)
    spent, utility = _spent(choice), 0.0
    for n in range(len(choice)):
        if spent > 0:
            choice[n, CHOSEN_POWER] = choice[n, CHOSEN_POWER] / spent * problem.budget
        choice[n, VALUE] = value_of(problem, n, choice[n, ROW], choice[n, CHOSEN_POWER])
        utility += choice[n, VALUE]
    return utility


@hot
def choose_option(problem: Problem, choice: np.ndarray, n: int, power: float) -> None:
    """Give subchannel n this power, and the option that is best at it."""
    choice[n, CHOSEN_POWER], choice[n, VALUE] = power, -math.inf
    for row in range(problem.starts[n], problem.starts[n + 1]):
        if most_at(problem.options, row, power) > choice[n, VALUE]:
            value = value_of(problem, n, 1.0 * row, power)
            if value > choice[n, VALUE]:
                choice[n, ROW], choice[n, VALUE] = row, value


@hot
def _move_singly(budget: float, over: np.ndarray, under: np.ndarray) -> int:
    """Bring the two choices together until they differ on one subchannel, across the budget. Returns it, or −1."""
    spent, pivot = _spent(under), -1
    for n in range(len(over)):
        extra = over[n, CHOSEN_POWER] - under[n, CHOSEN_POWER]
        if pivot < 0 and spent + extra > budget:
            pivot = n
            continue
        spent += extra
        for column in range(3):
            over[n, column] = under[n, column] = over[n, column] if pivot < 0 else under[n, column]
    return pivot


@hot
def write_choice(problem: Problem, choice: np.ndarray, parts: np.ndarray) -> float:
    """Write a choice into zeroed `parts`, and return its utility."""
    utility = 0.0
    for n in range(len(choice)):
        utility += _write_part(problem, parts, n, choice, 1.0)
    return utility


@spliced
def round_off(problem: Problem, over: np.ndarray, under: np.ndarray, price: float, singly: bool) -> np.ndarray:
    """A choice that keeps to the budget, and so an allocation without sharing.

    The paper's DSRA fits both choices to the budget and keeps the better. With `singly`, and always for codes,
    subchannels that tie at the best price move one at a time rather than all at once.
    """
    concave = all_concave(problem.model)
    over, under = over.copy(), under.copy()
    pivot = _move_singly(problem.budget, over, under) if singly or not concave else -1
    candidates = (under, over, under.copy())
    n_candidates = 1 if concave and same_options(over, under) else 2
    if pivot >= 0 and not concave:  # what is left over may suit a lower MCS, or another user
        spare = max(problem.budget - _spent(under), 0.0)
        choose_option(problem, candidates[2], pivot, under[pivot, CHOSEN_POWER] + spare)
        n_candidates = 3
    best, highest = under, -math.inf
    for i in range(n_candidates):
        candidate = candidates[i]
        utility = _fit_budget(problem, candidate, price, concave)
        if utility > highest:
            best, highest = candidate, utility
    return best
