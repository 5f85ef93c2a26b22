"""The paper's two solvers."""

import numpy as np

from ofdma_agents.solvers._paper import table_one_csra, table_one_dsra
from ofdma_agents.solvers.kernels.entry import DISCRETE, SHARED
from ofdma_agents.solvers.problems import Solution, model_of, solve_batch
from ofdma_gym import Slot
from ofdma_gym.allocation import unpack


def csra(slot: Slot, kappa: float | None = None) -> Solution:
    """The optimum when users may share a subchannel in time, to 1e-8 relative.

    With `kappa`, run the paper's Table I instead: halve the bracket of μ until it is no wider than that. The utility
    is then within kappa × power of the optimum.
    """
    return _solve(slot, SHARED) if kappa is None else table_one_csra(slot, kappa)


def dsra(slot: Slot, kappa: float | None = None) -> Solution:
    """The paper's allocation with one user and MCS a subchannel. It is near optimal, and its bound is CSRA's.

    Without `kappa`, this is the limit of Table I as kappa goes to 0.
    """
    return _solve(slot, DISCRETE) if kappa is None else table_one_dsra(slot, kappa)


def _solve(slot: Slot, method: int) -> Solution:
    parts, totals = solve_batch(model_of(slot), np.array([slot.power]), method)
    utility, bound, price = totals[0].tolist()
    return Solution(unpack(parts[0]), utility, bound, price)
