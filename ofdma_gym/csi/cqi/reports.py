"""What the users measure and report, and what the base station has of that so far."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ofdma_gym.kernels.jit import hot, kernel
from ofdma_gym.nr.adaptation import CQIReports
from ofdma_gym.nr.carrier import Carrier
from ofdma_gym.radio.estimators import Belief, Estimator
from ofdma_gym.radio.genie import Genie
from ofdma_gym.radio.noise import Draws
from ofdma_gym.simulation.link import Link

N_KEPT = 3  # of each user's reports
_NO_ERROR = np.zeros((1, 1, 1))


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
        self._ages = np.array([schedule.ages(now, link.n_users) for now in range(schedule.period)])
        self._due = [np.flatnonzero(ages == schedule.delay) for ages in self._ages]  # by the slot within the period
        self.quantiser = CQIReports(carrier)
        # A subband so wide that CQI 15 never meets the target has no threshold for it.
        needed = self.quantiser.subband_db
        self.level_db = np.where(np.isfinite(needed), needed, (2 * needed[:, -2] - needed[:, -3])[:, None])
        self._level_gain = 10 ** (self.level_db / 10) / self._power

    def reset(self, generators: Sequence[np.random.Generator]) -> None:
        n_envs, n_users = len(generators), self._shape[1]
        self._errors, self._gain = Draws(generators, "standard_normal"), np.zeros((n_envs, *self._shape))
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
        return self._ages[self.now % len(self._ages)]

    def estimate(self) -> Belief:
        self.now += 1
        self._genie.watch()
        self._channels.append(self._fading.state)
        users = self._due[self.now % len(self._due)]
        if len(users) and len(self._channels) == self._channels.maxlen:
            self._receive(users, self._fading.true_gain(self._channels[0]))
        return Belief(self._gain, _NO_ERROR)

    def _receive(self, users: np.ndarray, gain: np.ndarray) -> None:
        errors = self._errors.take((self._shape[0], len(users)))
        cqi, offsets = self.quantiser.report(_measured(gain, users, self._power, self.schedule.error_db, errors))
        _keep(users, cqi, offsets, self.wideband, self.offsets)
        self._gain = self._gain.copy()  # earlier beliefs keep theirs
        _estimate(users, cqi, offsets, self.level_db, self._level_gain, self._counts, self.average_db, self._gain)


@kernel
def _measured(gain: np.ndarray, users: np.ndarray, power: float, error_db: float, errors: np.ndarray) -> np.ndarray:
    """(B, N, J) the SINRs that these J users measure, given standard normal errors of that shape."""
    sinr = np.empty(errors.shape)
    for b in range(len(sinr)):
        for n in range(gain.shape[1]):
            for j in range(len(users)):
                sinr[b, n, j] = power * gain[b, n, users[j]] * math.exp(math.log(10) / 10 * error_db * errors[b, n, j])
    return sinr


@hot
def _push(history: np.ndarray, latest: int) -> None:
    for i in range(len(history) - 1, 0, -1):
        history[i] = history[i - 1]
    history[0] = latest


@kernel
def _keep(
    users: np.ndarray, cqi: np.ndarray, offsets: np.ndarray, kept_cqi: np.ndarray, kept_offsets: np.ndarray
) -> None:
    for b in range(len(cqi)):
        for j in range(len(users)):
            _push(kept_cqi[b, users[j]], cqi[b, j])
            for n in range(offsets.shape[1]):
                _push(kept_offsets[b, n, users[j]], offsets[b, n, j])


@kernel
def _estimate(
    users: np.ndarray,
    cqi: np.ndarray,
    offsets: np.ndarray,
    level_db: np.ndarray,
    level_gain: np.ndarray,
    counts: np.ndarray,
    average_db: np.ndarray,
    gain: np.ndarray,
) -> None:
    """Update the last three for these users' reports. The levels are what each subband's CQIs stand for, (N, 16)."""
    n_subbands, n_levels = level_db.shape
    for j in range(len(users)):
        k = users[j]
        counts[k] += 1
        for b in range(len(cqi)):
            total_db = 0.0
            for n in range(n_subbands):
                level = min(max(cqi[b, j] + offsets[b, n, j], 0), n_levels - 1)
                gain[b, n, k] = level_gain[n, level]
                total_db += level_db[n, level]
            average_db[b, k] += (total_db / n_subbands - average_db[b, k]) / counts[k]
