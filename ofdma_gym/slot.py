"""The problem of one slot."""

import functools
from collections.abc import Callable

import numpy as np

from ofdma_gym import checks
from ofdma_gym.allocation import Allocation, pack
from ofdma_gym.beliefs import RicianBelief, SampledBelief
from ofdma_gym.kernels.model import GOODPUT, POWER, SHARE, Model
from ofdma_gym.kernels.plain import narrowed
from ofdma_gym.kernels.slots import earnings
from ofdma_gym.limits import MAX_MAGNITUDE, check_options
from ofdma_gym.mcs import MCSTable
from ofdma_gym.utilities import Custom, Goodput, Utility

_QAM, _GOODPUT = MCSTable.qam(), Goodput()
_UNIT_WEIGHTS, _NO_TABLE = np.ones((1, 1, 1, 1)), np.empty((0, 0))


class Slot:
    """Maximise the expected utility, summed over subchannels, while spending at most `power`.

    Args:
        belief: the distribution of the gains, which also sets the numbers of subchannels and users.
        power: the budget. Noise has unit power, so power × gain is the SNR.
        mcs: the schemes to choose from.
        utility: one from `ofdma_gym.utilities`, or a plain function of goodput.
    """

    def __init__(
        self,
        belief: RicianBelief | SampledBelief,
        power: float,
        mcs: MCSTable = _QAM,
        utility: Utility | Callable[[float], float] = _GOODPUT,
    ) -> None:
        if not isinstance(belief, RicianBelief | SampledBelief):
            raise ValueError(f"belief must be a RicianBelief or a SampledBelief, got {type(belief).__name__}")
        if not isinstance(mcs, MCSTable):
            raise ValueError(f"mcs must be an MCSTable, such as MCSTable.qam(), got {mcs!r}")
        if isinstance(utility, type) or not (isinstance(utility, Utility) or callable(utility)):
            raise ValueError(f"utility must be an object such as Goodput(), or a function of goodput, got {utility!r}")
        self._belief, self._mcs = belief, mcs
        self._power = checks.number("power", power, 0, MAX_MAGNITUDE)
        self._utility = utility if isinstance(utility, Utility) else Custom(utility)
        self._shape = (*belief.shape, len(mcs))
        check_options(*self._shape)

        constants = np.stack([mcs.a, mcs.b, mcs.rate], axis=-1).reshape(-1, len(mcs), 3)
        if len(constants) not in (1, belief.shape[1]):
            raise ValueError(f"the MCS table is for {len(constants)} users, but there are {belief.shape[1]}")
        weights = np.array(self._utility.weights)
        by_option = weights if weights.ndim == 3 else weights.reshape(1, -1, 1)
        if any(n not in (1, full) for n, full in zip(by_option.shape, self._shape, strict=True)):
            raise ValueError(f"weights must have shape ({belief.shape[1]},) or {self._shape}, got {weights.shape}")
        self._model = Model(
            self._utility.kind,
            *belief.arrays(),
            by_option[None],
            constants,
            self._utility.table(float(constants[..., 2].max())),
        )

    @property
    def model(self) -> Model:
        """The slot as kernels take it. This is internal, as `narrowed` is.

        :meta private:
        """
        return self._model

    @functools.cached_property
    def narrowed(self) -> Model:
        """:meta private:"""
        return narrowed(self._model)

    @property
    def belief(self) -> RicianBelief | SampledBelief:
        """The distribution of the (N, K) gains."""
        return self._belief

    @property
    def power(self) -> float:
        """The budget, in units of the noise power."""
        return self._power

    @property
    def mcs(self) -> MCSTable:
        """The schemes to choose from."""
        return self._mcs

    @property
    def utility(self) -> Utility:
        """What a transmission is worth."""
        return self._utility

    def expected_utility(self, allocation: Allocation) -> float:
        """Summed over subchannels. The power budget is not checked here: see `is_feasible`."""
        return float(self.utility_by_user(allocation).sum())

    def utility_by_user(self, allocation: Allocation) -> np.ndarray:
        """Each user's expected utility, summed over subchannels: (K,)."""
        return earnings(self._model, pack(allocation, *self._shape)[None])[0]

    def is_feasible(self, allocation: Allocation) -> bool:
        """Whether the allocation keeps to the power budget, to within rounding. A malformed one is a ValueError."""
        parts = pack(allocation, *self._shape)
        return bool((parts[..., SHARE] * parts[..., POWER]).sum() <= self.power * (1 + 1e-9))


def goodput_model(model: Model) -> Model:
    """The same slots, valued by plain goodput."""
    return model._replace(kind=GOODPUT, weights=_UNIT_WEIGHTS, table=_NO_TABLE)
