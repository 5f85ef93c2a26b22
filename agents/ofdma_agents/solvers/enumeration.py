"""The best powers for given users and MCSs, and the search through every such assignment."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ofdma_agents.solvers.branch_and_bound import GAP, branch_and_bound
from ofdma_agents.solvers.kernels.entry import assignment_bounds
from ofdma_agents.solvers.kernels.options import OPTION_USER
from ofdma_agents.solvers.problems import Solution, model_of, problem_of, restricted
from ofdma_gym import Slot, checks
from ofdma_gym.kernels.model import GOODPUT

_MAX_WORK = 1e7  # assignments × subchannels × the relative cost of a curve: under a minute
_CHUNK = 4096  # assignments a compiled call, so that Ctrl-C is heard


def water_fill(slot: Slot, user: ArrayLike, mcs: ArrayLike) -> Solution:
    """The best powers when subchannel n goes wholly to `user[n]` with `mcs[n]`. The bound is for that assignment.

    Args:
        slot: the problem, such as `env.unwrapped.slot`.
        user: (N,) indices from 0.
        mcs: (N,) indices from 0.

    Returns:
        The allocation, its utility summed over subchannels, and a proven bound.
    """
    problem = problem_of(slot, prune=False)
    n_subchannels, n_users, n_mcs = (*slot.belief.shape, len(slot.mcs))
    users, schemes = checks.real_array("user", user, high=n_users - 1), checks.real_array("mcs", mcs, high=n_mcs - 1)
    if users.shape != (n_subchannels,) or schemes.shape != users.shape or (users % 1).any() or (schemes % 1).any():
        raise ValueError(f"user and mcs must each be {n_subchannels} whole numbers, one for each subchannel")
    rows = problem.starts[:-1] + (problem.options[OPTION_USER, 0] < 0) + users * n_mcs + schemes
    return branch_and_bound(restricted(problem, rows.astype(np.int64))).solution()


def brute_force(slot: Slot) -> Solution:
    """The optimum without sharing, by water-filling every assignment. It refuses a slot that would take too long.

    Args:
        slot: the problem, such as `env.unwrapped.slot`.

    Returns:
        The allocation, its utility summed over subchannels, and a proven bound.
    """
    _refuse_if_large(slot)
    problem = problem_of(slot, prune=False)
    n_subchannels, n_options = len(problem.starts) - 1, int(problem.starts[1])

    def assignments(numbers: np.ndarray) -> np.ndarray:
        return problem.starts[:-1] + numbers[:, None] // n_options ** np.arange(n_subchannels) % n_options

    numbers = np.arange(n_options**n_subchannels)
    chunks = np.split(numbers, numbers[_CHUNK::_CHUNK])
    bounds = np.concatenate([assignment_bounds(problem, assignments(chunk)) for chunk in chunks])

    # On concave curves the highest bound is attained. With codes, several assignments may need a closer look.
    ranking = np.argsort(-bounds, kind="stable")
    best = branch_and_bound(restricted(problem, assignments(ranking[:1])[0]))
    bound = best.bound
    for rank in range(1, len(ranking)):
        if bounds[ranking[rank]] <= best.utility + GAP * abs(best.utility) or rank * n_subchannels > _CHUNK:
            bound = max(bound, float(bounds[ranking[rank]]))
            break
        outcome = branch_and_bound(restricted(problem, assignments(ranking[rank : rank + 1])[0]))
        best, bound = max(best, outcome, key=lambda result: result.utility), max(bound, outcome.bound)
    return best._replace(bound=bound).solution()


def _refuse_if_large(slot: Slot) -> None:
    model = model_of(slot)
    n_subchannels, n_users, n_mcs = (*slot.belief.shape, len(slot.mcs))
    cost = max(model.samples.shape[2], 1) if model.samples.size or model.kind == GOODPUT else 100
    if slot.mcs.a.max() > 1:
        cost *= 5 if model.kind == GOODPUT and not model.samples.size else 50
    n_options = n_users * n_mcs + int(len(model.table) > 0)
    if n_subchannels * math.log(n_options) + math.log(n_subchannels * cost) > math.log(_MAX_WORK):
        raise ValueError(f"brute_force cannot finish {n_users * n_mcs}^{n_subchannels} assignments: use exact_dsra")
