"""The best plan for a whole episode, given all its beliefs. Actions do not change beliefs, so no policy does better."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ofdma_agents.solvers.kernels.entry import SHARED
from ofdma_agents.solvers.problems import Solved, model_of, solve_batch
from ofdma_gym import Allocation, Slot, checks
from ofdma_gym.allocation import unpack
from ofdma_gym.kernels.model import GOODPUT, Model
from ofdma_gym.kernels.slots import earnings
from ofdma_gym.limits import MAX_MAGNITUDE, check_options

FAIR_GAP = 1e-6
_MAX_ROUNDS = 400


@dataclass(frozen=True, eq=False)
class Plan:
    """A plan with time sharing, and a bound on all others. Both are in units of the episode's return.

    Slot t is split in time: `schedules[j][t]` is played for `fractions[j]` of it. An env plays one allocation a slot,
    and shares a subchannel only with `sharing=True`. Where it cannot play the plan, its best policy may earn less.

    Attributes:
        schedules: each has an `Allocation` for every slot.
        fractions: one for each schedule. They add up to 1.
        value: what the plan earns.
        upper_bound: proven. No policy earns more.
    """

    schedules: tuple[tuple[Allocation, ...], ...]
    fractions: tuple[float, ...]
    value: float
    upper_bound: float


def budget_plan(slots: Sequence[Slot], energy: float) -> Plan:
    """CSRA over all the slots' subchannels at once, with `energy` between them. Their own budgets play no part.

    The plan has one schedule, which may share a subchannel in time. An env can play it with `sharing=True`.

    Args:
        slots: the episode's, with one size, MCS table and utility.
        energy: the sum of the powers that they may spend.

    Returns:
        The best plan in hindsight, and its bound.
    """
    model = _episode(slots)
    parts, value, bound = solve_budget(model, checks.number("energy", energy, 0, MAX_MAGNITUDE))
    return Plan((tuple(map(unpack, parts)),), (1.0,), value, bound)


def fair_plan(slots: Sequence[Slot], epsilon: float = 0.01) -> Plan:
    """Maximise Σ ln(1 + a user's goodput per subchannel and slot ÷ ε), with each slot keeping to its own budget.

    The plan splits each slot between several schedules, which an env cannot.

    Args:
        slots: the episode's, with one size and MCS table.
        epsilon: ε, in bits a channel use.

    Returns:
        The best plan in hindsight, and its bound.
    """
    model = _episode(slots)
    if model.kind != GOODPUT or (model.weights != 1).any():
        raise ValueError("a fair plan has its own objective, so its slots need the utility Goodput() with no weights")
    budgets = np.array([slot.power for slot in slots])
    uses = model.mean[..., 0].size

    def best_for(weights: np.ndarray) -> tuple[float, np.ndarray]:
        solved = _weighted_csra(model, budgets, weights)
        return solved.bound.sum() / uses, earnings(model, solved.parts).sum(axis=0) / uses

    epsilon = checks.number("epsilon", epsilon, 1e-6, 1e3)
    weights, fractions, value, bound, _ = solve_fair(best_for, model.mean.shape[2], epsilon, FAIR_GAP)
    schedules = tuple(tuple(map(unpack, _weighted_csra(model, budgets, one).parts)) for one in weights)
    return Plan(schedules, tuple(fractions.tolist()), value, bound)


def _episode(slots: Sequence[Slot]) -> Model:
    models = [model_of(slot) for slot in slots]
    if not models or any(model.samples.size for model in models):
        raise ValueError("a plan needs one or more slots, each with a RicianBelief")
    first = models[0]
    for model in models:
        if (model.kind, model.mean.shape) != (first.kind, first.mean.shape) or not all(
            map(np.array_equal, model[4:], first[4:])
        ):
            raise ValueError("the slots of a plan must have the same size, MCS table and utility")
    check_options(len(models) * first.mean.shape[1], first.mean.shape[2], first.mcs.shape[1])
    return stack(models)


def stack(models: Sequence[Model]) -> Model:
    """One batch from many, which differ only in their beliefs."""
    variances = [np.broadcast_to(model.variance, model.mean.shape) for model in models]
    mean, variance = np.concatenate([model.mean for model in models]), np.concatenate(variances)
    return models[0]._replace(mean=mean, variance=np.ascontiguousarray(variance))


def as_one_slot(model: Model) -> Model:
    """A stacked batch as one slot, with all its subchannels side by side."""
    n_slots, _, n_users = model.mean.shape
    return model._replace(
        mean=model.mean.reshape(1, -1, n_users),
        variance=model.variance.reshape(1, -1, n_users),
        weights=np.tile(model.weights, (1, n_slots if model.weights.shape[1] > 1 else 1, 1, 1)),
    )


def _weighted_csra(model: Model, budgets: np.ndarray, weights: np.ndarray) -> Solved:
    return solve_batch(model._replace(weights=weights.reshape(1, 1, -1, 1)), budgets, SHARED)


class BudgetSolution(NamedTuple):
    parts: np.ndarray  # packed allocations, one for each slot
    value: float  # their return
    bound: float


class FairSolution(NamedTuple):
    weights: np.ndarray  # (schedules, K) of the users, in each schedule of the plan
    fractions: np.ndarray  # (schedules,) of the time
    value: float  # the plan's return
    bound: float
    tangent: np.ndarray  # (K,) the weights that gave it


def solve_budget(model: Model, energy: float) -> BudgetSolution:
    """For a stacked batch."""
    n_slots, n_subchannels, _ = model.mean.shape
    solved = solve_batch(as_one_slot(model), np.array([energy]), SHARED)
    parts = solved.parts.reshape(n_slots, n_subchannels, 2, 4)
    return BudgetSolution(parts, solved.utility.item() / n_subchannels, solved.bound.item() / n_subchannels)


def fair_dual(weights: np.ndarray, worth: float, epsilon: float) -> tuple[float, np.ndarray]:
    """A bound on Σ ln(1 + goodput ÷ ε), given that weights · goodput is at most `worth`.

    For any w > 0, ln x ≤ w·x − ln w − 1. That is taken at the best scale of the weights, which are returned so scaled.
    """
    n_users, reach = len(weights), worth + epsilon * weights.sum()
    return float(np.log(reach / (n_users * epsilon * weights)).sum()) + 1e-12 * n_users, weights * n_users / reach


def solve_fair(
    best_for: Callable[[np.ndarray], tuple[float, np.ndarray]], n_users: int, epsilon: float, gap: float
) -> FairSolution:
    """`best_for(weights)` gives a bound on weights · mean goodput, and the mean goodputs of a schedule near it.

    Each round adds that schedule to the plan, finds the best mix, and takes the next weights from the objective's slope
    there. It stops once the plan is within `gap` of the bound.
    """
    weights, anchor = np.ones(n_users), np.ones(n_users)
    tried, outcomes, fractions = np.empty((0, n_users)), np.empty((0, n_users)), np.empty(0)
    bound, value = np.inf, 0.0
    for round_number in range(_MAX_ROUNDS):
        worth, goodput = best_for(weights)
        dual, scaled = fair_dual(weights, worth, epsilon)
        if dual < bound:
            bound, anchor = dual, scaled
        outcome = epsilon + goodput
        tried, outcomes = np.vstack([tried, weights]), np.vstack([outcomes, outcome])
        fractions = _best_mix(outcomes, np.append(fractions, 0.0 if round_number else 1.0))
        value = float(np.log(fractions @ outcomes / epsilon).sum())
        if bound - value <= gap:
            break
        # The slope swings widely from round to round. Staying near the best weights so far damps that.
        pull = 0.5 if round_number % 4 else 0.0
        weights = pull * anchor + (1 - pull) / (fractions @ outcomes)
    return FairSolution(tried[fractions > 0], fractions[fractions > 0], value, bound, anchor)


def _best_mix(outcomes: np.ndarray, fractions: np.ndarray) -> np.ndarray:
    """Maximise Σ ln(fractions @ outcomes) on the simplex. Each Newton step is a non-negative least squares problem."""
    from scipy.optimize import nnls

    for _ in range(50):
        current = fractions @ outcomes
        # With y = new mix ÷ current, Σ ln y ≈ a constant − ‖y − 2‖²/2. Normalising solves it on the simplex.
        system = np.vstack([(outcomes / current).T - 2, np.ones(len(outcomes))])
        target = nnls(system, np.eye(len(system))[-1], maxiter=100 * len(outcomes) + 100)[0]
        step = target / target.sum() - fractions
        gain = 0.0
        for _ in range(30):
            gain = np.log((fractions + step) @ outcomes / current).sum()
            if gain > 0:
                fractions = np.maximum(fractions + step, 0.0)
                break
            step /= 2
        if gain < 1e-3 * FAIR_GAP:
            break
    return fractions / fractions.sum()
