"""Improve an allocation of coded MCSs.

A code earns nothing under its threshold, so at low power the choice is a knapsack problem, and rounding can lose
much. This moves power between subchannels in whole steps, by dynamic programming, and then again in ever
smaller steps. It has no bearing on any bound.
"""

import math

import numpy as np

from ofdma_agents.solvers.kernels.response import CHOSEN_POWER, VALUE, Problem
from ofdma_agents.solvers.kernels.rounding import choose_option
from ofdma_gym.kernels.jit import inner
from ofdma_gym.kernels.model import Model, all_concave
from ofdma_gym.kernels.plain import plain_or_general

_WORTH_REPACKING = 2e-3  # an allocation this close to its bound is left as it is
_FIRST_REACH = 24  # steps that a subchannel can move in the first round, enough to switch any on or off
_LATER_REACH = 2
_ROUNDS = 6  # the last steps are a thousandth of the largest power


@inner
def _leave_alone(model: Model, problem: Problem, choice: np.ndarray, bound: float) -> None:
    """Without codes there is nothing to gain."""


@inner
def _repack(model: Model, problem: Problem, choice: np.ndarray, bound: float) -> None:
    largest = utility = 0.0
    for n in range(len(choice)):
        largest, utility = max(largest, choice[n, CHOSEN_POWER]), utility + choice[n, VALUE]
    if all_concave(model) or not bound - utility > _WORTH_REPACKING * abs(bound):
        return
    step, reach = min(2 * largest, problem.budget) / _FIRST_REACH, _FIRST_REACH
    for _ in range(_ROUNDS):
        _move_power(problem, choice, step, reach)
        step, reach = step / 2, _LATER_REACH


@inner
def _move_power(problem: Problem, choice: np.ndarray, step: float, reach: int) -> None:
    """Move each subchannel's power by up to `reach` steps, so that the moves add up to 0 and earn the most."""
    n_subchannels, n_moves = len(choice), 2 * reach + 1
    n_sums = 2 * n_moves - 1  # of the moves so far, which may stray twice as far from 0 as one move can
    balanced = n_sums // 2
    moved = np.empty((n_moves, n_subchannels, 3))  # the choice after each move
    earned = np.full((n_subchannels + 1, n_sums), -math.inf)  # the most, by the first n subchannels with each sum
    best_move = np.zeros((n_subchannels, n_sums), np.int64)
    earned[0, balanced] = 0.0
    for n in range(n_subchannels):
        for move in range(n_moves):
            power = choice[n, CHOSEN_POWER] + (move - reach) * step
            if power < 0:
                continue
            choose_option(problem, moved[move], n, power)
            for before in range(max(reach - move, 0), min(n_sums + reach - move, n_sums)):
                after, total = before + move - reach, earned[n, before] + moved[move, n, VALUE]
                if total > earned[n + 1, after]:
                    earned[n + 1, after], best_move[n, after] = total, move
    after = balanced
    for n in range(n_subchannels - 1, -1, -1):
        move = best_move[n, after]
        for field in range(choice.shape[1]):
            choice[n, field] = moved[move, n, field]
        after -= move - reach


# Change `choice` in place, if it is far from the bound. It spends no more than before, and earns no less.
repack = plain_or_general(_leave_alone, _repack)
