"""What docs/solvers.md says of the solvers, tried on one slot."""

import numpy as np

from ofdma_agents.solvers import Solution, csra, dsra, exact_dsra
from ofdma_gym import Allocation, Slot

_ACCURACY = 1e-8  # that the solvers promise
_ROUNDING = 1e-11  # between two ways to add up one utility
_SMALLEST = 1e-290  # under this, a float has lost its digits


def verdicts(slot: Slot, generator: np.random.Generator, is_thorough: bool) -> dict[str, bool]:
    """Whether each claim holds. Only a thorough check runs `exact_dsra` and the paper's Table I."""
    shared, whole = csra(slot), dsra(slot)
    solutions = [shared, whole]
    results = {"csra is within 1e-8 of its bound": _is_under(shared.upper_bound, shared.utility, _ACCURACY)}
    if is_thorough:
        kappa = max(shared.mu, 1e-100) * 10 ** generator.uniform(-17, 0)
        solutions += [csra(slot, kappa), dsra(slot, kappa)]
        least = shared.utility - kappa * slot.power
        results["Table I is within kappa x power of csra"] = _is_under(least, solutions[2].utility, _ACCURACY)
    bound = min(solution.upper_bound for solution in solutions)
    rivals = [slot.expected_utility(_disturbed(shared.allocation, slot.power, generator))]
    if is_thorough:
        exact = exact_dsra(slot, max_nodes=30)
        unshared = [
            whole.utility,
            solutions[3].utility,
            slot.expected_utility(_disturbed(exact.allocation, slot.power, generator)),
        ]
        results["exact_dsra is no worse than dsra"] = _is_under(whole.utility, exact.utility, _ROUNDING)
        results["nothing unshared beats exact_dsra's bound"] = _is_under(max(unshared), exact.upper_bound, _ACCURACY)
        solutions.append(exact)
    best = max(*rivals, *(solution.utility for solution in solutions))
    return results | {
        "every allocation is feasible": all(slot.is_feasible(solution.allocation) for solution in solutions),
        "every utility is the allocation's": all(_is_true_to(slot, solution) for solution in solutions),
        "nothing beats a bound on all allocations": _is_under(best, bound, 0.0),
    }


def _is_under(value: float, limit: float, tolerance: float) -> bool:
    return value <= limit + tolerance * abs(limit) + _SMALLEST


def _is_true_to(slot: Slot, solution: Solution) -> bool:
    utility = slot.expected_utility(solution.allocation)
    return _is_under(utility, solution.utility, _ROUNDING) and _is_under(solution.utility, utility, _ROUNDING)


def _disturbed(allocation: Allocation, budget: float, generator: np.random.Generator) -> Allocation:
    """A feasible neighbour. If a bound is too low, it is the optimum's neighbours that pass it."""
    power = allocation.power * np.exp(generator.normal(0, 10 ** generator.uniform(-6, 0), allocation.power.shape))
    spent = (allocation.share * power).sum()
    return Allocation(allocation.user, allocation.mcs, allocation.share, power * (budget / spent) if spent else power)
