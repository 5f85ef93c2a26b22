"""The paper's link, in one cell."""

import functools
from typing import Any, Self

import numpy as np

from ofdma_gym.beliefs import RicianBelief
from ofdma_gym.kernels.model import MCS, MCS_RATE, SHARE, USER, Model
from ofdma_gym.kernels.outcomes import acknowledged, decoded_parts, values_and_returns
from ofdma_gym.kernels.slots import earnings
from ofdma_gym.links import building
from ofdma_gym.links.paper.actions import Actions
from ofdma_gym.links.paper.credit import priced_shares
from ofdma_gym.radio.estimators import Belief
from ofdma_gym.simulation.link import Link
from ofdma_gym.simulation.observations import Layout
from ofdma_gym.simulation.played import Credit, Played
from ofdma_gym.simulation.settings import Settings
from ofdma_gym.slot import Slot, goodput_model


class PaperLink(Link):
    """Each subchannel carries its own codeword, with its own user, MCS and power.

    Its slots are a `Model`.
    """

    @classmethod
    def of(cls, settings: Settings) -> Self:
        mcs, utility = building.make_mcs(settings), building.make_utility(settings)
        source = building.make_source(settings, len(mcs))
        shape = source.shape if source else (settings.n_subchannels, settings.n_users)
        fading = building.make_fading(settings, source)
        belief = RicianBelief(np.zeros(shape), fading.average_gain)
        return cls(settings, fading, Slot(belief, shape[0] * 10 ** (settings.snr_db / 10), mcs, utility))

    @functools.cached_property
    def _prior_model(self) -> Model:
        return self.prior.model

    def actions(self, layout: Layout, mode: str) -> Actions:
        return Actions(layout, mode)

    def slots(self, belief: Belief, now: int) -> Any:
        # A step is so short that a call of `believing`, or of Model's own constructor, would be a few percent of it.
        kind, _, _, samples, weights, mcs, table = self._prior_model
        return tuple.__new__(Model, (kind, belief.mean, belief.variance, samples, weights, mcs, table))

    def seen(self, slots: Any, parts: np.ndarray | None = None) -> Model:
        return slots

    def slot(self, slots: Any, index: int, available: float) -> Any:
        belief = RicianBelief(slots.mean[index], slots.variance[min(index, len(slots.variance) - 1)])
        return Slot(belief, available, self.prior.mcs, self.prior.utility)

    def earnings(self, slots: Any, parts: np.ndarray) -> np.ndarray:
        return earnings(slots, parts)

    def goodput(self, slots: Any, parts: np.ndarray) -> np.ndarray:
        return earnings(goodput_model(slots), parts)

    def subchannel_utilities(self, slots: Any, parts: np.ndarray) -> np.ndarray:
        return values_and_returns(self.seen(slots, parts), parts)[0].sum(axis=2)

    def decoded(self, truth: Any, parts: np.ndarray, draws: np.ndarray) -> np.ndarray:
        return decoded_parts(self.seen(truth, parts), parts, draws)

    def payloads(self, parts: np.ndarray) -> np.ndarray:
        rates = np.broadcast_to(self.prior.model.mcs[..., MCS_RATE], (self.n_users, len(self.prior.mcs)))
        users, schemes = parts[..., USER].astype(np.int64) % self.n_users, parts[..., MCS].astype(np.int64)
        return parts[..., SHARE] * rates[users, schemes]

    def acknowledged(self, parts: np.ndarray, decoded: np.ndarray) -> np.ndarray:
        return acknowledged(self.prior.model, parts, decoded, self.n_cells)

    def credit(self, played: Played) -> Credit:
        return priced_shares(played.slots, played.parts, played.expected, played.by_user)
