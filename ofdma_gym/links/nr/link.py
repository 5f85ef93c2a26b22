"""The NR link, its keywords and its ID. `ofdma_gym.nr` has its mathematics."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Annotated, Any, ClassVar, Self

import numpy as np

from ofdma_gym import checks
from ofdma_gym.beliefs import RicianBelief
from ofdma_gym.kernels.model import Model
from ofdma_gym.links import building
from ofdma_gym.links.nr.actions import BlockActions, blocks_in
from ofdma_gym.links.nr.outcomes import decoded_parts, first_groups, if_decoded, spread
from ofdma_gym.links.nr.slots import BlockSlot, BlockSlots
from ofdma_gym.links.nr.traces import GroupTrace
from ofdma_gym.links.paper.credit import worth_to_task
from ofdma_gym.nr import batch, sionna_phy
from ofdma_gym.nr.carrier import Carrier
from ofdma_gym.nr.cell import CELL
from ofdma_gym.nr.draws import BeliefDraws
from ofdma_gym.radio.estimators import Belief
from ofdma_gym.radio.fading import Fading
from ofdma_gym.simulation.link import Link
from ofdma_gym.simulation.observations import Layout
from ofdma_gym.simulation.part import Implied, Preset
from ofdma_gym.simulation.played import Credit, Played, Streams
from ofdma_gym.simulation.settings import Settings
from ofdma_gym.slot import Slot

_DRAWS_STREAM = 1  # beside an episode's three seeds, it seeds the draws from the beliefs


class NRLink(Link):
    """5G NR's downlink: each user has one transport block, with one MCS on all its groups of resource blocks.

    A subchannel is a group. In a packed allocation, each group that is used has its user's MCS and the even power.

    Attributes:
        unit_bits: the bits of a slot that count as one unit of goodput: a full group's width × the slot's length.
        weights: (K,) of the users' goodputs.
    """

    @dataclass(frozen=True)
    class Keywords:
        bandwidth_mhz: Annotated[float, "of the carrier: one that the standard has for the numerology."] = 20.0
        numerology: Annotated[int, "0, 1 or 2, for subcarriers of 15, 30 or 60 kHz."] = 1
        resource_blocks: Annotated[int | None, "if set, a part of the carrier with so many is scheduled."] = None
        phy: Annotated[str, '"builtin", or "sionna" for Sionna SYS to decide each block.'] = "builtin"

        def __post_init__(self) -> None:
            checks.choice("phy", self.phy, ("builtin", "sionna"))
            self.carrier()

        def carrier(self) -> Carrier:
            whole = Carrier.of_bandwidth(self.bandwidth_mhz, self.numerology)
            if self.resource_blocks is None:
                return whole
            name = f"resource_blocks (of a carrier with bandwidth_mhz={self.bandwidth_mhz:g})"
            count = checks.integer(name, self.resource_blocks, 1, whole.resource_blocks)
            return Carrier.of_blocks(count, self.numerology)

    has_wide_codewords = True
    why_one_cell = (
        "a neighbour's blocks fade too, so a block's SINRs would no longer follow from the joint belief about one base "
        "station's channel, by which it is scored"
    )
    why_fixed_spending = "NR's downlink sends at one fixed power on every resource block, so there is none to save up"
    presets: ClassVar[dict[str, Preset]] = {
        "OFDMA-SRA-5G-v0": Preset(
            "A 5G cell, with one transport block a user",
            CELL | {"task": "fair", "pilot_snr_db": 10.0, "csi_delay": 4, "pilot_period": 5},
        )
    }

    def __init__(self, settings: Settings, fading: Fading, prior: Slot) -> None:
        super().__init__(settings, fading, prior)
        self.carrier: Carrier = settings.link_keywords.carrier()
        self.unit_bits = settings.subchannel_spacing_khz * settings.slot_ms
        self.asks_sionna = settings.link_keywords.phy == "sionna"
        if self.asks_sionna:
            sionna_phy.load()  # so that a missing extra is reported at once
        weights = prior.model.weights
        if (weights != weights[:, :1, :, :1]).any():
            raise ValueError("on the NR link a block spans several groups, so weights must be one number for each user")
        self.weights = np.full(self.n_users, weights[0, 0, :, 0])

    @classmethod
    def implied_keywords(cls, keywords: Mapping[str, Any]) -> dict[str, Implied]:
        own = {field.name: keywords[field.name] for field in fields(cls.Keywords) if field.name in keywords}
        carrier = cls.Keywords(**own).carrier()
        sized = "the NR link takes its sizes from bandwidth_mhz, numerology and resource_blocks"
        return {
            "n_subchannels": Implied(carrier.n_groups, sized),
            "subchannel_spacing_khz": Implied(carrier.group_spacing_hz / 1e3, sized),
            "slot_ms": Implied(carrier.slot_ms, sized),
            "mcs": Implied("nr", "the NR link has block sizes and error curves only for the standard's MCS table 1"),
            "utility": Implied("goodput", "the NR link pays for a block's bits, which weights may scale by user"),
            "sharing": Implied(False, "on the NR link a transport block lasts the whole slot"),
            "estimator": Implied(None, "an estimator gives no joint belief over the groups that a block spans"),
        }

    @classmethod
    def of(cls, settings: Settings) -> Self:
        mcs, utility = building.make_mcs(settings), building.make_utility(settings)
        source = building.make_source(
            settings, len(mcs), lambda trace: GroupTrace(trace, settings.link_keywords.carrier())
        )
        shape = source.shape if source else (settings.n_subchannels, settings.n_users)
        fading = building.make_fading(settings, source)
        belief = RicianBelief(np.zeros(shape), fading.average_gain)
        return cls(settings, fading, Slot(belief, shape[0] * 10 ** (settings.snr_db / 10), mcs, utility))

    def actions(self, layout: Layout, mode: str) -> BlockActions:
        return BlockActions(layout, mode, self.even_power)

    def begin(self, streams: Sequence[Streams]) -> None:
        super().begin(streams)
        seeds = [np.random.SeedSequence([*one, _DRAWS_STREAM]) for one in streams]
        self._draws = BeliefDraws(seeds, self.fading.mode_variance.shape[1])

    def slots(self, belief: Belief, now: int) -> BlockSlots:
        return BlockSlots(self.believing(belief.mean, belief.variance), belief.modes, self._draws, now)

    def seen(self, slots: BlockSlots, parts: np.ndarray | None = None) -> Model:
        return slots.model

    def slot(self, slots: BlockSlots, index: int, available: float) -> BlockSlot:
        return BlockSlot(self, slots.only(slice(index, index + 1)))

    def sinr(self, slots: BlockSlots, user: np.ndarray | None = None) -> np.ndarray:
        """Draws from the joint belief: (B, N, K, S), or (B, N, S) for the groups' own users. Perfect CSI has S = 1."""
        if slots.modes is None:
            if np.count_nonzero(slots.model.variance):
                raise ValueError("the NR link needs a joint belief over its groups, which this scheduler is not given")
            exact = self.even_power * slots.model.mean[..., None]
            return exact if user is None else batch.scheduled(exact, user)
        (mean, variance), basis = slots.modes, self.fading.basis
        if basis is None:
            centre = mean
        else:
            centre = basis @ mean if basis.ndim == 2 else (basis @ np.ascontiguousarray(mean.mT)[..., None])[..., 0].mT
        amplitude = math.sqrt(self.even_power)
        return slots.draws.sinr(slots.now, amplitude * centre, amplitude * np.sqrt(variance), basis, user)

    def earnings(self, slots: BlockSlots, parts: np.ndarray) -> np.ndarray:
        return self.weights * self.goodput(slots, parts)

    def goodput(self, slots: BlockSlots, parts: np.ndarray) -> np.ndarray:
        user, mcs = blocks_in(parts, self.n_users)
        return self._sizes(user, mcs) * self._success(slots, user, mcs)

    def subchannel_utilities(self, slots: BlockSlots, parts: np.ndarray) -> np.ndarray:
        return self._spread(self.earnings(slots, parts), parts)[..., 0]

    @property
    def decoding_shape(self) -> tuple[int, ...]:
        return (self.n_users,)

    def decoded(self, truth: BlockSlots, parts: np.ndarray, draws: np.ndarray) -> np.ndarray:
        user, mcs = blocks_in(parts, self.n_users)
        return decoded_parts(user, self._success(truth, user, mcs), draws)

    def codeword_starts(self, user: np.ndarray, is_sent: np.ndarray) -> np.ndarray:
        rows = user.reshape(len(user), -1).astype(np.int64), is_sent.reshape(len(user), -1)
        return first_groups(*rows).reshape(is_sent.shape)

    def payloads(self, parts: np.ndarray) -> np.ndarray:
        return self._spread(self._sizes(*blocks_in(parts, self.n_users)), parts)

    def acknowledged(self, parts: np.ndarray, decoded: np.ndarray) -> np.ndarray:
        user, mcs = blocks_in(parts, self.n_users)
        return if_decoded(user, self.weights * self._sizes(user, mcs), decoded)

    def credit(self, played: Played) -> Credit:
        values = self._spread(self.earnings(played.slots, played.parts), played.parts)
        shares = (worth_to_task(values, played.parts, played.by_user) * values).sum(axis=2)
        return Credit(shares + (played.expected - shares.mean(axis=1))[:, None], np.zeros_like(shares))

    def _sizes(self, user: np.ndarray, mcs: np.ndarray) -> np.ndarray:
        """(B, K) the goodput of each user's block, if it is decoded."""
        phy = sionna_phy if self.asks_sionna else batch
        return phy.block_bits(self.carrier, user, mcs) / self.unit_bits

    def _success(self, slots: BlockSlots, user: np.ndarray, mcs: np.ndarray) -> np.ndarray:
        """(B, K) the chance that it is."""
        phy = sionna_phy if self.asks_sionna else batch
        return phy.success(self.carrier, user, mcs, self.sinr(slots, user))

    def _spread(self, amounts: np.ndarray, parts: np.ndarray) -> np.ndarray:
        return spread(blocks_in(parts, self.n_users)[0], amounts, self.carrier.group_blocks)
