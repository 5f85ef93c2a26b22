"""Outer-loop link adaptation."""

from typing import Any, ClassVar

import numpy as np

from ofdma_agents.base.agent import Situation
from ofdma_agents.csi.acks.codewords import codewords_in
from ofdma_agents.csi.acks.tuned import tuned_settings
from ofdma_agents.csi.listener import Listener
from ofdma_agents.csi.tracking import Tracker
from ofdma_agents.links.nr.estimates import BackedOff
from ofdma_gym import checks
from ofdma_gym.kernels.model import MCS, POWER, SHARE, USER
from ofdma_gym.links.nr.link import NRLink
from ofdma_gym.links.paper.link import PaperLink
from ofdma_gym.simulation.loop import Simulation

_LARGEST_OFFSET_DB = 30.0


class OuterLoop(Tracker):
    """An offset corrects each SNR that the belief predicts. A NAK lowers it by a step, and an ACK raises it.

    The rise is step × target ÷ (1 − target), so the offset comes to rest where the error rate is the target. A setting
    that is left out takes its tuned value.

    Args:
        step_db: how far a NAK lowers the offset.
        target: the block error rate to aim for.
        start_db: the offset at the start of an episode.
        per_subchannel: whether a user has an offset on each subchannel, or one for the whole band.
    """

    textbook: ClassVar[dict[str, Any]] = {"step_db": 0.5, "target": 0.1, "start_db": 0.0, "per_subchannel": False}

    def __init__(self, simulation: Simulation, **chosen: Any) -> None:
        super().__init__(simulation)
        settings, layout = tuned_settings("olla", simulation, chosen), simulation.layout
        self.step_db = checks.number("step_db", settings["step_db"], 0, _LARGEST_OFFSET_DB)
        self.target = checks.number("target", settings["target"], 1e-6, 0.99)
        self.start_db = checks.number("start_db", settings["start_db"], -_LARGEST_OFFSET_DB, _LARGEST_OFFSET_DB)
        self.per_subchannel = checks.flag("per_subchannel", settings["per_subchannel"])
        if simulation.link.has_wide_codewords:
            if chosen.get("per_subchannel"):
                raise ValueError("per_subchannel must be False here, since an ACK is for all of a user's subchannels")
            self.per_subchannel = False
        n_rows = layout.n_subchannels if self.per_subchannel else layout.n_cells
        self.memory_shape, self._row_of = (
            (n_rows, layout.n_users),
            np.arange(layout.n_subchannels) * n_rows // layout.n_subchannels,
        )

    def blank_memory(self) -> np.ndarray:
        return super().blank_memory() + self.start_db

    def corrected(self, situation: Situation, memory: np.ndarray) -> Situation:
        codewords, model = codewords_in(situation, self.simulation), situation.model
        steps = self.step_db * np.where(codewords.is_decoded, self.target / (1 - self.target), -1.0)
        np.add.at(memory, (codewords.row, self._row_of[codewords.subchannel], codewords.user), steps)
        memory.clip(-_LARGEST_OFFSET_DB, _LARGEST_OFFSET_DB, out=memory)
        gains = (model.mean + model.variance) * 10 ** (memory[:, self._row_of] / 10)
        return situation._replace(model=model._replace(mean=gains, variance=np.zeros_like(gains)))


class OLLA(Listener):
    """Each user gets the fastest MCS that meets the target at its corrected SNR.

    Each subchannel goes, at equal power, to the user with the highest weighted rate. It takes `OuterLoop`'s settings.
    """

    tracker: OuterLoop
    has_textbook_form = has_tuned_constants = True

    def __init__(self, env: Any, seed: int = 0, threads: int = 1, **chosen: Any) -> None:
        self._chosen = chosen
        super().__init__(env, seed, threads)

    @classmethod
    def suits(cls, simulation: Simulation) -> bool:
        return type(simulation.link) in (PaperLink, NRLink)

    def _prepare(self) -> None:
        chosen = OuterLoop.textbook if self.is_textbook else self._chosen
        self.tracker, prior = OuterLoop(self._simulation, **chosen), self._simulation.link.prior.model
        a, b, rate = np.moveaxis(prior.mcs, 2, 0)
        self._needed_snr = np.log(a / self.tracker.target) / b  # (K|1, M) the least at which each MCS meets the target
        self._worth = prior.weights[0] * rate  # (N|1, K|1, M)
        link = self._simulation.link
        self._blocks = BackedOff(link, target=self.tracker.target) if isinstance(link, NRLink) else None

    def _allocate(self, situation: Situation, memory: np.ndarray) -> np.ndarray:
        if self._blocks:
            return self._blocks.at_highest_rates(self.tracker.corrected(situation, memory).model)
        power = (situation.even_split / self._layout.n_subchannels)[:, None]
        snr = power[..., None] * self.tracker.corrected(situation, memory).model.mean
        worth = np.where(snr[..., None] >= self._needed_snr, self._worth, 0.0)
        best = worth.max(axis=3)
        schemes = np.where(best > 0, worth.argmax(axis=3), self._needed_snr.argmin(axis=1))
        users = np.where(best == best.max(axis=2, keepdims=True), snr, -1.0).argmax(axis=2)  # ties go to the higher SNR
        parts = np.zeros((*users.shape, 2, 4))
        first = parts[:, :, 0]
        first[..., USER], first[..., SHARE], first[..., POWER] = users, 1.0, power
        first[..., MCS] = np.take_along_axis(schemes, users[..., None], axis=2)[..., 0]
        return parts
