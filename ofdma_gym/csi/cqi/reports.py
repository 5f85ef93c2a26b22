"""What the users measure and report, and what the base station has of that so far."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ofdma_gym.nr.adaptation import CQIReports
from ofdma_gym.nr.carrier import Carrier
from ofdma_gym.radio.estimators import Belief, Estimator
from ofdma_gym.radio.genie import Genie
from ofdma_gym.simulation.link import Link

N_KEPT = 3  # of each user's reports


class Schedule(NamedTuple):
    """The users measure in turn, spread evenly over the period."""

    period: int
    delay: int  # slots from a measurement until the scheduler can use it
    error_db: float  # the standard deviation of a measurement, on each subband by itself

    def ages(self, now: int, n_users: int) -> np.ndarray:
        """(K,) slots since each user measured what it last reported. A report has just arrived where it is `delay`."""
        return self.delay + (now - np.arange(n_users) * self.period // n_users) % self.period


class Reports(Estimator):
    """The estimate is the SINR that each user's latest report stands for, with no variance.

    The users begin to report before an episode does, so that it opens with `N_KEPT` reports of each.

    Attributes:
        wideband: (B, K, N_KEPT) the CQIs, latest first.
        offsets: (B, N, K, N_KEPT) of the subbands.
        average_db: (B, K) the mean, over the band and all reports so far, of the SINRs that they stand for.
        now: the slot of the episode.
    """

    is_flat = True

    def __init__(self, link: Link, carrier: Carrier, genie: Genie, schedule: Schedule) -> None:
        self._fading, self._power, self._genie = link.fading, link.even_power, genie
        self._shape, self.schedule = (link.n_subchannels, link.n_users), schedule
        self.quantiser = CQIReports(carrier)
        # A subband so wide that CQI 15 never meets the target has no threshold for it.
        needed = self.quantiser.subband_db
        self.level_db = np.where(np.isfinite(needed), needed, (2 * needed[:, -2] - needed[:, -3])[:, None])

    def reset(self, generators: Sequence[np.random.Generator]) -> None:
        n_envs, n_users = len(generators), self._shape[1]
        self._generators, self._gain = generators, np.zeros((n_envs, *self._shape))
        self.wideband = np.zeros((n_envs, n_users, N_KEPT), np.int64)
        self.offsets = np.zeros((n_envs, *self._shape, N_KEPT), np.int64)
        self.average_db, self._counts = np.zeros((n_envs, n_users)), np.zeros(n_users)
        self._channels: deque[np.ndarray] = deque(maxlen=self.schedule.delay + 1)
        self.now = -N_KEPT * self.schedule.period - self.schedule.delay
        while self.now < -1:
            self.estimate()
            self._fading.advance()

    @property
    def ages(self) -> np.ndarray:
        return self.schedule.ages(self.now, self._shape[1])

    def estimate(self) -> Belief:
        self.now += 1
        self._genie.watch()
        self._channels.append(self._fading.state)
        users = np.flatnonzero(self.ages == self.schedule.delay)
        if len(users) and len(self._channels) == self._channels.maxlen:
            self._receive(users, self._power * self._fading.true_gain(self._channels[0])[:, :, users])
        return Belief(self._gain, np.zeros((1, 1, 1)))

    def _receive(self, users: np.ndarray, sinr: np.ndarray) -> None:
        errors = np.array([generator.standard_normal(sinr.shape[1:]) for generator in self._generators])
        cqi, offsets = self.quantiser.report(sinr * 10 ** (self.schedule.error_db * errors / 10))
        for kept, latest in ((self.wideband, cqi), (self.offsets, offsets)):
            kept[..., users, 1:] = kept[..., users, :-1]
            kept[..., users, 0] = latest
        levels = np.clip(cqi[:, None] + offsets, 0, self.level_db.shape[1] - 1)
        sinr_db = self.level_db[np.arange(len(self.level_db))[:, None], levels]
        self._counts[users] += 1
        self.average_db[:, users] += (sinr_db.mean(axis=1) - self.average_db[:, users]) / self._counts[users]
        self._gain = self._gain.copy()  # earlier beliefs keep theirs
        self._gain[:, :, users] = 10 ** (sinr_db / 10) / self._power
