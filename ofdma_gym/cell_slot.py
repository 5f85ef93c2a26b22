"""The problem of one slot, for several cells that share their subchannels."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ofdma_gym import checks
from ofdma_gym.allocation import Allocation, pack
from ofdma_gym.beliefs import RicianBelief
from ofdma_gym.kernels.cells import noise_and_interference, powers_of, split_links
from ofdma_gym.kernels.model import CAPACITY, GOODPUT, SHARE, Model
from ofdma_gym.kernels.outcomes import values_and_returns
from ofdma_gym.kernels.slots import earnings
from ofdma_gym.limits import MAX_CELLS
from ofdma_gym.mcs import MCSTable
from ofdma_gym.slot import Slot
from ofdma_gym.utilities import Goodput, Utility

_QAM, _GOODPUT = MCSTable.qam(), Goodput()


class Network(NamedTuple):
    """B slots of C cells, each with N subchannels and K users."""

    own: Model  # the links within cells, as C × N subchannels: those of cell 0, then of cell 1, and so on
    cross: np.ndarray  # (B, C, N, K, C) the expected gain to each user from each other cell, and 0 from its own

    @classmethod
    def of_links(cls, prior: Model, mean: np.ndarray, variance: np.ndarray, n_cells: int) -> "Network":
        """From the beliefs of all links, as (B, N, C × K × C), and a model with the MCS table and the utility."""
        own_mean, own_variance, cross = split_links(mean, variance, n_cells)
        return cls(Model(prior.kind, own_mean, own_variance, *prior[3:]), cross)

    @property
    def n_cells(self) -> int:
        return self.cross.shape[1]

    def only(self, index: int) -> "Network":
        own, weights = self.own, self.own.weights[[min(index, len(self.own.weights) - 1)]]
        own = own._replace(mean=own.mean[[index]], variance=own.variance[[index]], weights=weights)
        return Network(own, self.cross[[index]])

    def powers_in(self, parts: np.ndarray) -> np.ndarray:
        """(B, C, N) from packed allocations."""
        return powers_of(parts.reshape(len(self.cross), -1, 2, 4), self.n_cells)

    def noise(self, powers: np.ndarray) -> np.ndarray:
        """(B, C × N, K) 1 + the interference that each user expects."""
        return noise_and_interference(self.cross, np.ascontiguousarray(powers))

    def interfered(self, powers: np.ndarray) -> Model:
        """The cells' own links, with the interference of these powers counted as noise."""
        own, noise = self.own, self.noise(powers)
        return Model(own.kind, own.mean / noise, own.variance / noise, *own[3:])

    def earnings(self, parts: np.ndarray) -> np.ndarray:
        """(B, C × K) each user's expected utility, summed over its cell's subchannels."""
        cells = by_cell(self.interfered(self.powers_in(parts)), self.n_cells)
        return earnings(cells, parts.reshape(len(cells.mean), -1, 2, 4)).reshape(len(parts), -1)

    def utilities(self, parts: np.ndarray) -> np.ndarray:
        """(B, C, N) expected."""
        values, _ = values_and_returns(self.interfered(self.powers_in(parts)), parts)
        return values.sum(axis=2).reshape(self.cross.shape[:3])


def by_cell(model: Model, n_cells: int) -> Model:
    """B slots of C × N subchannels, as B × C slots of one cell."""
    kind, mean, variance, samples, weights, mcs, table = model
    shape = len(mean) * n_cells, mean.shape[1] // n_cells, -1
    if weights.shape[:2] != (1, 1):
        weights = (
            np.broadcast_to(weights, (*mean.shape[:2], *weights.shape[2:])).reshape(*shape, weights.shape[3]).copy()
        )
    return Model(kind, mean.reshape(shape), variance.reshape(shape), samples, weights, mcs, table)


def check_utility(prior: Model) -> None:
    if prior.kind not in (GOODPUT, CAPACITY):
        raise ValueError("for several cells the utility must be goodput or capacity, with any weights")


class CellSlot:
    """Maximise the expected utility, summed over cells and subchannels, while each cell spends at most `power`.

    Interference counts as noise, at its expected power. An `Allocation` has C × N rows: cell 0's subchannels, then
    cell 1's, and so on. No subchannel is shared in time.

    Args:
        mean_gain: |E h|² as (N, C, K, C). Entry [n, c, k, j] is from the base station of cell j to user k of cell c.
        error_variance: the variance of h, as a scalar or in that shape. Zero is perfect CSI.
        power: each cell's budget. Noise has unit power.
        mcs: the schemes to choose from.
        utility: `Goodput` or `Capacity`. Weights by user are (K,), and hold in every cell.
    """

    def __init__(
        self,
        mean_gain: ArrayLike,
        error_variance: ArrayLike,
        power: float,
        mcs: MCSTable = _QAM,
        utility: Utility | Callable[[float], float] = _GOODPUT,
    ) -> None:
        mean, variance = checks.real_array("mean_gain", mean_gain), checks.real_array("error_variance", error_variance)
        if mean.ndim != 4 or mean.shape[1] != mean.shape[3]:
            raise ValueError(f"mean_gain must have shape (subchannels, cells, users, cells), got {mean.shape}")
        if variance.shape not in ((), mean.shape):
            raise ValueError(f"error_variance must be a scalar or have shape {mean.shape}, got {variance.shape}")
        n_subchannels, n_cells, n_users, _ = mean.shape
        checks.integer("the number of cells", n_cells, 1, MAX_CELLS)
        self._prior = Slot(RicianBelief(np.zeros((n_cells * n_subchannels, n_users)), 1.0), power, mcs, utility)
        check_utility(self._prior.model)
        self._mean, self._variance = mean, np.broadcast_to(variance, mean.shape)
        means, variances = (np.array(one).reshape(1, n_subchannels, -1) for one in (mean, self._variance))
        self._network = Network.of_links(self._prior.model, means, variances, n_cells)

    @property
    def mean_gain(self) -> np.ndarray:
        """|E h|², as (N, C, K, C)."""
        return checks.read_only(self._mean)

    @property
    def error_variance(self) -> np.ndarray:
        """The variance of h, in the same shape."""
        return self._variance

    @property
    def power(self) -> float:
        """Each cell's budget, in units of the noise power."""
        return self._prior.power

    @property
    def mcs(self) -> MCSTable:
        """The schemes to choose from."""
        return self._prior.mcs

    @property
    def utility(self) -> Utility:
        """What a transmission is worth."""
        return self._prior.utility

    @property
    def network(self) -> Network:
        """The slot as solvers take it. This is internal.

        :meta private:
        """
        return self._network

    def expected_utility(self, allocation: Allocation) -> float:
        """Summed over cells and subchannels. The budgets are not checked here: see `is_feasible`."""
        return float(self._network.utilities(self._packed(allocation)).sum())

    def is_feasible(self, allocation: Allocation) -> bool:
        """Whether every cell keeps to its budget, to within rounding. A malformed allocation is a ValueError."""
        return bool(self._network.powers_in(self._packed(allocation)).sum(axis=2).max() <= self.power * (1 + 1e-9))

    def _packed(self, allocation: Allocation) -> np.ndarray:
        parts = pack(allocation, *self._prior.belief.shape, len(self.mcs))[None]
        refuse_sharing(parts)
        return parts


def refuse_sharing(parts: np.ndarray) -> None:
    if ((parts[..., SHARE] > 0) & (parts[..., SHARE] < 1 - 1e-9)).any():
        raise ValueError("with several cells no subchannel is shared in time, so each share must be 0 or 1")
