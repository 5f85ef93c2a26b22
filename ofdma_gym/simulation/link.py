"""The base class of links: what may be sent, and what it delivers."""

import abc
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from ofdma_gym.files.text import name_of
from ofdma_gym.kernels.model import Model
from ofdma_gym.nr.carrier import Carrier
from ofdma_gym.radio.estimators import Belief
from ofdma_gym.radio.fading import Fading
from ofdma_gym.simulation.action_format import ActionFormat
from ofdma_gym.simulation.observations import Layout
from ofdma_gym.simulation.part import Part
from ofdma_gym.simulation.played import Credit, Played, Streams
from ofdma_gym.simulation.settings import Settings
from ofdma_gym.slot import Slot


class Link(Part, abc.ABC):
    """A link turns a belief into `slots`: its own form of B scheduling problems, which only it and its oracle read.

    Allocations are packed as (B, N, 2, 4). N counts the subchannels of all cells, K the users of one cell, and U the
    users of all. Amounts are summed over subchannels, and goodput is in bits a channel use.

    Attributes:
        fading: the true channel.
        prior: a slot before anything is known of it, with the budget of a cell, the MCS table and the utility.
    """

    n_cells = 1
    carrier: Carrier | None = None  # for a link that sends 5G transport blocks
    streams: Sequence[Streams] = ()  # of the episodes under way
    observes_belief: ClassVar[bool] = True  # whether the observed gains are the belief's, as they stand
    has_wide_codewords: ClassVar[bool] = False  # whether all of a user's subchannels carry one codeword
    has_exact_means: ClassVar[bool] = True  # whether its expected goodput is the mean of what is really decoded
    why_one_cell: ClassVar[str] = ""  # for a link that has no form with several cells
    why_fixed_spending: ClassVar[str] = ""  # for one that cannot spend from a store of energy

    def __init__(self, settings: Settings, fading: Fading, prior: Slot) -> None:
        self.settings, self.fading, self.prior = settings, fading, prior
        self.n_subchannels, self.n_users = prior.belief.shape
        self.even_power = 10 ** (settings.snr_db / 10)

    @classmethod
    @abc.abstractmethod
    def of(cls, settings: Settings) -> Self:
        """Read the files that the settings name, and build the link."""

    @abc.abstractmethod
    def actions(self, layout: Layout, mode: str) -> ActionFormat: ...

    def begin(self, streams: Sequence[Streams]) -> None:
        """Start an episode in each environment."""
        self.streams = streams
        self.fading.reset([np.random.default_rng(one.channel) for one in streams])

    @abc.abstractmethod
    def slots(self, belief: Belief, now: int) -> Any:
        """The problems of slot `now` of the episodes, under this belief."""

    @abc.abstractmethod
    def seen(self, slots: Any, parts: np.ndarray | None = None) -> Model:
        """Each subchannel's belief by itself. Given allocations, it counts the interference that they cause."""

    @abc.abstractmethod
    def slot(self, slots: Any, index: int, available: float) -> Any:
        """One environment's problem, as users get it."""

    def state(self, slots: Any) -> dict[str, np.ndarray]:
        """An array for each of `fields`."""
        return {}

    @abc.abstractmethod
    def earnings(self, slots: Any, parts: np.ndarray) -> np.ndarray:
        """(B, U) expected utility."""

    @abc.abstractmethod
    def goodput(self, slots: Any, parts: np.ndarray) -> np.ndarray:
        """(B, U) expected, whatever the utility."""

    @abc.abstractmethod
    def subchannel_utilities(self, slots: Any, parts: np.ndarray) -> np.ndarray:
        """(B, N) expected."""

    @property
    def decoding_shape(self) -> tuple[int, ...]:
        """Of one environment's uniform draws in a slot: one for each codeword that could be sent."""
        return self.n_subchannels, 2

    @abc.abstractmethod
    def decoded(self, truth: Any, parts: np.ndarray, draws: np.ndarray) -> np.ndarray:
        """(B, N, 2) whether each part arrives, given the slots under perfect CSI and draws of `decoding_shape`."""

    def codeword_starts(self, user: np.ndarray, is_sent: np.ndarray) -> np.ndarray:
        """Which of the (B, N) or (B, N, 2) parts that are sent begin a codeword, where one may span several."""
        return is_sent

    @abc.abstractmethod
    def payloads(self, parts: np.ndarray) -> np.ndarray:
        """(B, N, 2) the goodput that each part brings if it is decoded. Users may be numbered either way."""

    @abc.abstractmethod
    def acknowledged(self, parts: np.ndarray, decoded: np.ndarray) -> np.ndarray:
        """(B, U) the utility of what was decoded."""

    @abc.abstractmethod
    def credit(self, played: Played) -> Credit:
        """A slot's reward, split among its subchannels."""

    def among_all_users(self, parts: np.ndarray) -> np.ndarray:
        """The same allocations, with each user numbered among all U, as a task numbers them."""
        return parts

    def fingerprint(self, slots: Any) -> np.ndarray:
        """(B,) numbers that differ if the slots do."""
        return self.seen(slots).mean.sum(axis=(1, 2))

    def believing(self, mean: np.ndarray, variance: np.ndarray) -> Model:
        """Subchannels with this link's MCS table and utility, under these beliefs."""
        kind, _, _, samples, weights, mcs, table = self.prior.model
        return Model(kind, mean, variance, samples, weights, mcs, table)

    def variance_rows(self, is_flat: bool) -> int:
        """How many error variances are observed for each user, given whether the CSI's are the same across the band."""
        return 1 if is_flat else self.n_subchannels

    def traces(self) -> list[dict[str, Any]]:
        return [{"file": name_of(self.settings.trace), **one} for one in self.fading.traces()]

    def extra_info(self) -> dict[str, Callable[[Played], np.ndarray]]:
        return {
            "user_goodput": lambda played: self.goodput(played.slots, played.parts) / self.n_subchannels,
            "subchannel_utility": lambda played: self.subchannel_utilities(played.slots, played.parts),
        }
