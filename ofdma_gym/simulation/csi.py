"""The base class of the kinds of channel-state information (CSI)."""

import abc
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from ofdma_gym.radio.estimators import Belief
from ofdma_gym.simulation.link import Link
from ofdma_gym.simulation.observations import Observer
from ofdma_gym.simulation.part import Part
from ofdma_gym.simulation.settings import Settings


class CSI(Part, abc.ABC):
    """What the scheduler is told of the channel, and the belief under which it is scored. It moves the fading on.

    Attributes:
        belief: the agent's, of the slot that the next action is for.
    """

    belief: Belief
    is_flat = False  # whether a user's error variance is the same on every subchannel
    listens = False  # whether it is told what was played, and what was decoded
    changes_beliefs = False  # whether an action can change a later scored belief. No hindsight bound holds if it can.
    # If the scheduler learns what it delivered only from ACKs and NAKs, the slots until it can act on them.
    outcome_delay: int | None = None
    is_sequential: ClassVar[bool] = False  # whether it makes any task end after `horizon` slots

    def __init__(self, settings: Settings, link: Link) -> None:
        self.settings, self.link = settings, link

    @abc.abstractmethod
    def begin(self, generators: Sequence[np.random.Generator], observer: Observer | None) -> None:
        """Start episodes, once the link has. Given an observer, it may read slots ahead and observe them together."""

    @abc.abstractmethod
    def advance(self) -> None:
        """Move the channel and the belief on by one slot."""

    def genies_belief(self) -> Belief | None:
        """The belief that rewards and bounds use, if that is not the agent's."""
        return None

    def informed_belief(self) -> Belief | None:
        """The true distribution of this slot's channel, given all that earlier outcomes could tell besides this CSI.

        It is None where only perfect CSI is sure to know as much.
        """
        return None

    def tell(self, parts: np.ndarray, decoded: np.ndarray) -> None:
        """Take this slot's packed allocations, and which of their (B, N, 2) parts were decoded."""

    def state(self) -> dict[str, np.ndarray]:
        """An array for each of `fields`."""
        return {}

    def early_info(self) -> tuple[str, ...]:
        """Those of its `info` entries that tell of the channel sooner than the genie knows it."""
        return ()

    def numbers_kept(self) -> int:
        """About how many each environment keeps, for the limit on the size of a batch."""
        _, n_modes, _ = self.link.fading.mode_variance.shape
        return n_modes * self.settings.csi_delay * self.link.n_users * self.link.n_cells**2
