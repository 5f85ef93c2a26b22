"""The paper's two solvers."""

import numpy as np

from ofdma_agents.solvers._paper import table_one_csra, table_one_dsra
from ofdma_agents.solvers.kernels.entry import DISCRETE, SHARED, solve_slots
from ofdma_agents.solvers.problems import Solution, model_of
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
    model_of(slot)  # it refuses anything but a Slot
    model = slot._narrowed
    parts, totals = np.zeros((1, model.mean.shape[1], 2, 4)), np.zeros((1, 3))
    solve_slots(model, np.array((slot.power,)), method, 0, 1, parts, totals)
    return Solution(unpack(parts[0]), *totals.tolist()[0])
