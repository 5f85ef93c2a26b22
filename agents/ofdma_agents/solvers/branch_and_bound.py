"""The true optimum without sharing, by branch and bound on the dual."""

import heapq
import itertools
import math
from typing import NamedTuple

import numpy as np

from ofdma_agents.solvers.kernels.entry import price_options, rounded
from ofdma_agents.solvers.kernels.options import OPTION_MCS, OPTION_USER
from ofdma_agents.solvers.kernels.response import CHOSEN_POWER, LEAST, MOST, ROW, VALUE, Problem
from ofdma_agents.solvers.kernels.rounding import shortfalls
from ofdma_agents.solvers.kernels.steps import search, write_choice
from ofdma_agents.solvers.problems import Solution, is_concave, no_parts, problem_of, restricted, subchannel_of
from ofdma_gym import Slot, checks
from ofdma_gym.allocation import unpack
from ofdma_gym.kernels.model import Model

DEFAULT_NODES = 1000
GAP = 2e-9  # a branch is closed once it cannot beat the best allocation by more than this, relatively


class Outcome(NamedTuple):
    parts: np.ndarray
    utility: float
    bound: float
    price: float

    def solution(self) -> Solution:
        return Solution(unpack(self.parts), self.utility, self.bound, self.price)


class _Node(NamedTuple):
    """A subproblem, and the optimum of its relaxation to time sharing."""

    problem: Problem
    over: np.ndarray
    under: np.ndarray
    weight: float
    price: float
    bound: float


def exact_dsra(slot: Slot, max_nodes: int = DEFAULT_NODES) -> Solution:
    """The optimum with one user and MCS a subchannel, to 1e-8 relative.

    Args:
        slot: the problem, such as `env.unwrapped.slot`.
        max_nodes: after about this many subproblems, it returns the best so far, with the bound proven by then.

    Returns:
        The allocation, its utility summed over subchannels, and a proven bound.
    """
    return branch_and_bound(problem_of(slot), checks.integer("max_nodes", max_nodes, 1, 10**9)).solution()


def branch_and_bound(problem: Problem, max_nodes: int = DEFAULT_NODES) -> Outcome:
    root = _relax(problem, 0.0)
    best = _rounded(root, singly=False, repacks=True)  # what `dsra` finds, so that the result is never below it
    if not is_concave(problem.model):
        # Time sharing lets a code run at more than the whole budget for part of the slot. Nothing else can.
        limits = np.tile([0.0, problem.budget], (len(root.over), 1))
        limited = _relax(problem._replace(power_limits=limits), root.price)
        root = limited._replace(bound=min(limited.bound, root.bound))
    closed = -math.inf  # the highest bound of the branches that were given up
    order = itertools.count()
    queue, n_nodes = [(-root.bound, next(order), root)], 1
    while queue and -queue[0][0] > best.utility + GAP * abs(best.utility):
        node = queue[0][2]
        best = max(best, _rounded(node, singly=True), key=lambda outcome: outcome.utility)
        if n_nodes >= max_nodes:
            break
        heapq.heappop(queue)
        children = _branch(node, best.utility) if node.bound > best.utility + GAP * abs(best.utility) else None
        if children is None:
            closed = max(closed, node.bound)
        for subproblem in children or ():
            child = _relax(subproblem, node.price)
            child = child._replace(bound=min(child.bound, node.bound))
            heapq.heappush(queue, (-child.bound, next(order), child))
            n_nodes += 1
    # Options were dropped only where they could not beat the best allocation, so its utility is a third candidate.
    bound = max(closed, -queue[0][0] if queue else -math.inf, best.utility)
    return Outcome(best.parts, best.utility, bound, root.price)


def _relax(problem: Problem, price: float) -> _Node:
    found = search(problem, price)
    return _Node(problem, found.over, found.under, found.weight, found.price, found.bound)


def _rounded(node: _Node, singly: bool, repacks: bool = False) -> Outcome:
    parts = no_parts(node.problem)
    choice = rounded(node.problem, node.over, node.under, node.price, node.bound if repacks else -math.inf, singly)
    utility = write_choice(node.problem, choice, parts)
    return Outcome(parts, utility, node.bound, node.price)


def _branch(node: _Node, incumbent: float) -> list[Problem] | None:
    """Subproblems that between them hold every allocation of this one that beats the incumbent, up to symmetry.

    None means that nothing is left to split.
    """
    problem = node.problem
    loss = shortfalls(problem, node.over, node.under, node.weight)
    n = int(loss.argmax())
    if loss[n] <= 0:
        return None
    subchannel, keep = subchannel_of(problem), _promising(node, incumbent)
    alike = _interchangeable(problem, subchannel, keep, n)
    if node.over[n, ROW] == node.under[n, ROW]:
        return _split_power(node, restricted(problem, np.flatnonzero(keep)), n, alike)

    # Either at most `count` of these take the costlier option, or more do. Which of them makes no difference.
    costlier = problem.options[:, int(node.over[n, ROW])]
    is_it = (problem.options[OPTION_USER] == costlier[OPTION_USER]) & (
        problem.options[OPTION_MCS] == costlier[OPTION_MCS]
    )
    over_count, under_count = (is_it[choice[alike, ROW].astype(np.int64)].sum() for choice in (node.over, node.under))
    count = min(int(under_count + node.weight * (over_count - under_count)), len(alike) - 1)
    barred, forced = np.zeros((2, len(loss)), bool)
    barred[alike[count:]] = forced[alike[: count + 1]] = True
    masks = keep & ~(is_it & barred[subchannel]), keep & (is_it | ~forced[subchannel])
    return [restricted(problem, np.flatnonzero(mask)) for mask in masks]


def _promising(node: _Node, incumbent: float) -> np.ndarray:
    """The options whose loss at the best price is within the gap. Any other takes the dual under the incumbent."""
    over, under = (choice[:, VALUE] - node.price * choice[:, CHOSEN_POWER] for choice in (node.over, node.under))
    attained = np.maximum(over, under)
    # node.bound may come from an ancestor's price, so the dual at this price is summed again from proven ceilings.
    ceilings = price_options(node.problem, node.price, attained - (node.bound - incumbent)).ceiling
    highest = np.maximum.reduceat(ceilings, node.problem.starts[:-1])
    dual = highest.sum() + node.price * node.problem.budget
    keep = ceilings >= (highest - (dual - incumbent) - GAP * abs(dual))[subchannel_of(node.problem)]
    keep[node.over[:, ROW].astype(np.int64)] = keep[node.under[:, ROW].astype(np.int64)] = True
    return keep


def _interchangeable(problem: Problem, subchannel: np.ndarray, keep: np.ndarray, n: int) -> np.ndarray:
    """The subchannels that can change places with n: the same belief, weights, open options and power limits."""
    model = problem.model
    same = np.ones(len(problem.starts) - 1, bool)
    per_slot = [array[min(problem.slot, len(array) - 1)] for array in (model.mean, model.variance, model.weights)]
    for array in (*per_slot, model.samples, problem.power_limits):
        if len(array) > 1:
            same &= (array == array[n]).reshape(len(array), -1).all(axis=1)

    def open_options(i: int) -> np.ndarray:
        return problem.options[:, keep & (subchannel == i)][[OPTION_USER, OPTION_MCS]]

    return np.array(
        [i for i in np.flatnonzero(same).tolist() if i == n or np.array_equal(open_options(i), open_options(n))]
    )


def _split_power(node: _Node, problem: Problem, n: int, alike: np.ndarray) -> list[Problem]:
    """For a code that is relaxed to two powers: at most `count` of `alike` exceed their average, or more do."""
    over, under = node.over[:, CHOSEN_POWER], node.under[:, CHOSEN_POWER]
    # A cut very near either power would gain almost nothing.
    cut = under[n] + np.clip(node.weight, 0.1, 0.9) * (over[n] - under[n])
    above = node.weight * (over[alike] > cut).sum() + (1 - node.weight) * (under[alike] > cut).sum()
    count = min(int(above), len(alike) - 1)
    limits = problem.power_limits if len(problem.power_limits) else np.tile([0.0, problem.budget], (len(over), 1))
    capped, raised = limits.copy(), limits.copy()
    capped[alike[count:], MOST] = raised[alike[: count + 1], LEAST] = cut
    affordable = raised[:, LEAST].sum() < problem.budget * (1 - 1e-12)
    problem = problem._replace(model=Model(*problem.model))  # the kernels for a PlainModel heed no limits
    return [problem._replace(power_limits=limits) for limits in ([capped, raised] if affordable else [capped])]
