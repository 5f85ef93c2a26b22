"""The paper's two solvers."""

import numpy as np

from ofdma_agents.solvers.kernels.entry import DISCRETE, SHARED, solve_slots
from ofdma_agents.solvers.paper import table_one_csra, table_one_dsra
from ofdma_agents.solvers.problems import Solution, model_of
from ofdma_gym import Slot
from ofdma_gym.allocation import unpack


def csra(slot: Slot, kappa: float | None = None) -> Solution:
    """Continuous scheduling and resource allocation: the optimum when users may share a subchannel in time.

    It is exact to 1e-8 relative. With `kappa` it runs the paper's Table I instead, which halves a bracket of the
    price of power μ. The utility is then within kappa × power of the optimum.

    Args:
        slot: the problem, such as `env.unwrapped.slot`.
        kappa: the width of the bracket of μ at which the paper's algorithm stops.

    Returns:
        The allocation, its utility summed over subchannels, and a proven bound.
    """
    return _solve(slot, SHARED) if kappa is None else table_one_csra(slot, kappa)


def dsra(slot: Slot, kappa: float | None = None) -> Solution:
    """Discrete scheduling and resource allocation: the paper's near-optimum with one user and MCS a subchannel.

    Its bound is CSRA's. Without `kappa`, it is the limit of Table I as kappa goes to 0.

    Args:
        slot: the problem, such as `env.unwrapped.slot`.
        kappa: the width of the bracket of μ at which the paper's algorithm stops.

    Returns:
        The allocation, its utility summed over subchannels, and a proven bound.
    """
    return _solve(slot, DISCRETE) if kappa is None else table_one_dsra(slot, kappa)


def _solve(slot: Slot, method: int) -> Solution:
    model_of(slot)  # it refuses anything but a Slot
    model = slot.narrowed
    parts, totals = np.zeros((1, model.mean.shape[1], 2, 4)), np.zeros((1, 3))
    solve_slots(model, np.array((slot.power,)), method, 0, 1, parts, totals)
    ((utility, bound, price),) = totals.tolist()
    return Solution(unpack(parts[0]), utility, bound, price)
