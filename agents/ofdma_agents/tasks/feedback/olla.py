"""Outer-loop link adaptation."""

from typing import Any

import numpy as np

from ofdma_agents.agent import Situation
from ofdma_agents.tasks.feedback.listener import Codewords, Listener, at_equal_power
from ofdma_agents.tasks.feedback.tuned import tuned_settings
from ofdma_gym import checks

_LARGEST_OFFSET_DB = 30.0


class OLLA(Listener):
    """An offset corrects each SNR that the belief predicts. A NAK lowers it by a step, and an ACK raises it.

    The rise is step × target ÷ (1 − target), so the offset comes to rest where the error rate is the target. Each user
    gets the fastest MCS that meets the target at its corrected SNR, and each subchannel goes, at equal power, to the
    user with the highest weighted rate. A setting that is left out takes its tuned value.

    Args:
        step_db: how far a NAK lowers the offset.
        target: the block error rate to aim for.
        start_db: the offset at the start of an episode.
        per_subchannel: whether a user has an offset on each subchannel, or one for the whole band.
    """

    def __init__(
        self,
        env: Any,
        seed: int = 0,
        threads: int = 1,
        *,
        step_db: float | None = None,
        target: float | None = None,
        start_db: float | None = None,
        per_subchannel: bool | None = None,
    ) -> None:
        self._chosen = {"step_db": step_db, "target": target, "start_db": start_db, "per_subchannel": per_subchannel}
        super().__init__(env, seed, threads)

    def _prepare(self) -> None:
        settings = tuned_settings("olla", self._simulation, self._chosen)
        self.step_db = checks.number("step_db", settings["step_db"], 0, _LARGEST_OFFSET_DB)
        self.target = checks.number("target", settings["target"], 1e-6, 0.99)
        self.start_db = checks.number("start_db", settings["start_db"], -_LARGEST_OFFSET_DB, _LARGEST_OFFSET_DB)
        self.per_subchannel = checks.flag("per_subchannel", settings["per_subchannel"])
        prior = self._simulation.prior._model
        a, b, rate = np.moveaxis(prior.mcs, 2, 0)
        self._needed_snr = np.log(a / self.target) / b  # (K|1, M) the least at which each MCS meets the target
        self._worth = prior.weights[0] * rate  # (N|1, K|1, M)

    @property
    def _memory_shape(self) -> tuple[int, ...]:
        return self._layout.n_subchannels if self.per_subchannel else 1, self._layout.n_users

    def _blank_memory(self) -> np.ndarray:
        return np.full(self._memory_shape, self.start_db)

    def _allocate(self, situation: Situation, codewords: Codewords, memory: np.ndarray) -> np.ndarray:
        steps = self.step_db * np.where(codewords.is_decoded, self.target / (1 - self.target), -1.0)
        np.add.at(memory, (codewords.row, codewords.subchannel * self.per_subchannel, codewords.user), steps)
        memory.clip(-_LARGEST_OFFSET_DB, _LARGEST_OFFSET_DB, out=memory)

        power, model = self._simulation.even_power, situation.model
        snr = power * (model.mean + model.variance) * 10 ** (memory / 10)
        worth = np.where(snr[..., None] >= self._needed_snr, self._worth, 0.0)
        best = worth.max(axis=3)
        schemes = np.where(best > 0, worth.argmax(axis=3), self._needed_snr.argmin(axis=1))
        users = np.where(best == best.max(axis=2, keepdims=True), snr, -1.0).argmax(axis=2)  # ties go to the higher SNR
        return at_equal_power(users, np.take_along_axis(schemes, users[..., None], axis=2)[..., 0], power)
