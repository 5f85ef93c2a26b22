"""The NR link's scheduling problems: a batch of them, and one as users get it."""

from typing import NamedTuple

import numpy as np

from ofdma_gym.allocation import Allocation, pack
from ofdma_gym.beliefs import RicianBelief
from ofdma_gym.kernels.model import Model
from ofdma_gym.links.nr.actions import why_unplayable
from ofdma_gym.nr.draws import BeliefDraws
from ofdma_gym.radio.estimators import Modes
from ofdma_gym.simulation.link import Link


class BlockSlots(NamedTuple):
    """Making them costs nothing: the SINRs are drawn only when `NRLink.sinr` is asked for them."""

    model: Model  # each group's belief by itself
    modes: Modes | None  # the joint belief
    draws: BeliefDraws
    now: int | np.ndarray  # each one's place in its episode

    def only(self, piece: slice) -> "BlockSlots":
        def cut(array: np.ndarray) -> np.ndarray:
            """An axis of length 1 stands for all the slots."""
            return array[piece] if len(array) > 1 else array

        model = self.model._replace(mean=self.model.mean[piece], variance=cut(self.model.variance))
        modes = self.modes and (self.modes[0][piece], cut(self.modes[1]))
        return BlockSlots(model, modes, self.draws.only(piece), cut(np.atleast_1d(self.now)))


class BlockSlot:
    """`env.unwrapped.slot` on the NR link. It is no `Slot`, since the paper's solvers do not bound it.

    Attributes:
        belief: of each group by itself.
        power: that of all the groups together.
    """

    def __init__(self, link: Link, slots: BlockSlots) -> None:
        self._link, self._slots = link, slots
        self.belief, self.power = RicianBelief(slots.model.mean[0], slots.model.variance[0]), link.prior.power

    def is_feasible(self, allocation: Allocation) -> bool:
        """Whether each user has one MCS, and each group that is used has one user and the even power."""
        return not why_unplayable(self._packed(allocation), self._link.n_users, self._link.even_power)

    def expected_utility(self, allocation: Allocation) -> float:
        """Under the joint belief, summed over the groups."""
        parts = self._packed(allocation)
        if reason := why_unplayable(parts, self._link.n_users, self._link.even_power):
            raise ValueError(reason)
        return float(self._link.earnings(self._slots, parts).sum())

    def _packed(self, allocation: Allocation) -> np.ndarray:
        return pack(allocation, *self.belief.shape, len(self._link.prior.mcs))[None]
