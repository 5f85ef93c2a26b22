"""A Kalman filter on CQI reports and outcomes. It knows the fading's model, and no user's path gain.

Neither tells of a phase, so the state is each group's amplitude √SINR, and their long-run mean. Amplitudes are taken as
Gauss–Markov, with the spread, the pace and about the correlation across the band that Rayleigh fading gives them.
"""

import math
from typing import cast

import numpy as np

from ofdma_agents.base.agent import Situation
from ofdma_agents.csi.acks.codewords import codewords_in
from ofdma_agents.csi.cqi.updates import hear_block, hear_groups
from ofdma_agents.csi.tracking import Tracker
from ofdma_agents.links.nr.estimates import power_correlation
from ofdma_gym.csi.cqi.csi import CQI, DB_PER_UNIT
from ofdma_gym.csi.cqi.reports import N_KEPT
from ofdma_gym.links.nr.link import NRLink
from ofdma_gym.nr.adaptation import CQI_BETA, N_CQI, LinkAdaptation
from ofdma_gym.nr.tables import BETA, CURVE_DB
from ofdma_gym.simulation.loop import Simulation

_SPREAD = 4 / math.pi - 1  # a Rayleigh amplitude's variance ÷ its squared mean
_NEPERS_PER_DB = math.log(10) / 20
_WATERFALL_DB = 0.3  # the standard deviation of the effective SINR from which a block is decoded
_MEAN_OVER_REPORTS_DB = 2.5  # half a step of the CQI, and what the logarithm of a Rayleigh amplitude loses on average
_FIRST_DOUBT, _DRIFT = 0.8, 0.02  # of the long-run mean: its relative error at first, and its change in a slot
_OWN_SHARE = 0.1  # of a group's variance, which is taken as its own, since the model across the band is rough
_ASSUMED_CORRELATION = 0.99  # of a trace, or a channel of the user's own
_HIGHEST_CORRELATION, _N_POINTS = 0.9995, 64


class KalmanTracker(Tracker):
    """The filter runs as many slots behind as the quicker of reports and outcomes is late, and then predicts.

    A user's memory is its covariance, with its mean as a last row. It is 0 until the filter has begun.
    """

    def __init__(self, simulation: Simulation) -> None:
        super().__init__(simulation)
        link, csi = cast(NRLink, simulation.link), cast(CQI, simulation.csi)
        self._keywords, self._blocks, size = csi.keywords, link.carrier.group_blocks.copy(), link.n_subchannels + 1
        self._delay = min(csi.keywords.cqi_delay, csi.keywords.feedback_delay)
        self.memory_shape = link.n_users, size + 1, size

        correlation = link.fading.correlation if link.fading.is_markov else _ASSUMED_CORRELATION
        # An amplitude takes half of what a slot adds to the complex gain.
        self._change = min((1 - min(correlation, _HIGHEST_CORRELATION) ** 2) * 2 / math.pi, _SPREAD)
        self._across = (1 - _OWN_SHARE) * power_correlation(link).round(6) + _OWN_SHARE * np.eye(size - 1)

        quantiser = csi.estimator.quantiser
        self._wideband, self._subband = _edges(quantiser.wideband_db), _edges(quantiser.subband_db)
        self._decodable = np.sqrt(np.minimum(LinkAdaptation(link.carrier, 0.5).needed_sinr, 10 ** (CURVE_DB[-1] / 10)))
        half = np.linalg.qr(np.random.default_rng(0).normal(size=(_N_POINTS // 2, size)))[0]
        self._points = np.vstack([half, -half]) * math.sqrt(_N_POINTS / 2)

    def corrected(self, situation: Situation, memory: np.ndarray) -> Situation:
        state, keywords = situation.state, self._keywords
        cqi = np.rint(state["cqi"] * (N_CQI - 1)).astype(np.int64)
        offsets = np.rint(2 * state["subband_offset"]).astype(np.int64).transpose(0, 2, 3, 1)
        ages = np.rint(state["cqi_age"] * (keywords.cqi_delay + keywords.cqi_period)) - keywords.cqi_delay
        if cqi.min() < 0 or cqi.max() >= N_CQI or offsets.min() < -1 or offsets.max() > 2 or ages.min() < 0:
            raise ValueError("the observation's CQI is not one that the env gives: a baseline needs it unaltered")

        is_new = ~memory.any(axis=(2, 3))
        memory[...] = self._aged(memory, 1)
        for row, user in np.argwhere(is_new):
            own = self._prior(DB_PER_UNIT * state["average_sinr"][row, user])
            for i in reversed(range(N_KEPT)):
                self._hear_report(own, cqi[row, user, i], offsets[row, user, i])
                own = self._aged(own, keywords.cqi_period if i else ages[row, user])
            memory[row, user] = own
        for row, user in np.argwhere((ages == 0) & ~is_new):
            self._hear_report(memory[row, user], cqi[row, user, 0], offsets[row, user, 0])
        self._hear_outcomes(situation, memory)

        # The Rician belief with this power, whose amplitude has about this variance.
        present, power = self._aged(memory, self._delay), self.simulation.link.even_power
        amplitude, variance = present[..., -1, :-1].mT, np.diagonal(present, axis1=2, axis2=3)[..., :-1].mT
        known = np.maximum(np.maximum(amplitude, 0) ** 2 - variance, 0)
        mean, error = np.ascontiguousarray(known / power), np.ascontiguousarray(2 * variance / power)
        return situation._replace(model=situation.model._replace(mean=mean, variance=error))

    def _prior(self, average_db: float) -> np.ndarray:
        level = math.exp(_NEPERS_PER_DB * (average_db + _MEAN_OVER_REPORTS_DB))
        own = np.full((len(self._across) + 2, len(self._across) + 1), (_FIRST_DOUBT * level) ** 2)
        own[:-2, :-1] += _SPREAD * level**2 * self._across
        own[-1] = level
        return own

    def _aged(self, memory: np.ndarray, n_slots: float) -> np.ndarray:
        """The memories of any number of users, so many slots later."""
        kept = (1 - self._change / _SPREAD) ** (n_slots / 2)
        step = np.diag(np.append(np.full(len(self._across), kept), 1.0))
        step[:-1, -1] = 1 - kept
        aged, power = memory @ step.T, memory[..., -1:, -1:] ** 2 + memory[..., -2:-1, -1:]
        aged[..., :-1, :] = step @ aged[..., :-1, :] + n_slots * _DRIFT**2 * power
        aged[..., :-2, :-1] += (1 - kept**2) * _SPREAD * power * self._across
        return aged

    def _noise(self, own: np.ndarray, amplitude: np.ndarray, error_db: float, delay: int) -> np.ndarray:
        """The variance of news about an amplitude. News that is older than the filter's slot counts for less."""
        staleness = min((delay - self._delay) * self._change, 2 * _SPREAD) * own[-1, -1] ** 2
        return (_NEPERS_PER_DB * error_db * amplitude) ** 2 + staleness + 1e-12

    def _hear_report(self, own: np.ndarray, cqi: int, offsets: np.ndarray) -> None:
        groups, keywords = np.arange(len(offsets)), self._keywords
        levels = np.clip(cqi + offsets, 0, N_CQI - 1)
        low = np.where(offsets < 0, -np.inf, self._subband[groups, levels])
        high = np.where(offsets > 1, np.inf, self._subband[groups, levels + 1])
        typical = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high, 0))
        noise = self._noise(own, typical, keywords.cqi_error_db, keywords.cqi_delay)
        hear_groups(own[-1], own[:-1], low, high, noise)
        # The errors of the subbands average out over the band, though EESM heeds only its weaker part.
        error_db = keywords.cqi_error_db * math.sqrt(min(3 / len(offsets), 1))
        least, most = self._wideband[cqi : cqi + 2]
        for level, above, below in ((cqi, least, np.inf), (cqi + 1, -np.inf, most)):  # each has a β of its own
            if np.isfinite(edge := self._wideband[level]):
                variance = float(self._noise(own, edge, error_db, keywords.cqi_delay))
                hear_block(own[-1], own[:-1], self._points, self._blocks, CQI_BETA[level], above, below, variance)

    def _hear_outcomes(self, situation: Situation, memory: np.ndarray) -> None:
        state = situation.state
        users = np.where(state["last_outcome"] != 0, state["last_user"] * memory.shape[1], -1).astype(np.int64)
        for row, _, user, mcs, _, is_decoded in zip(*codewords_in(situation, self.simulation), strict=True):
            own, blocks = memory[row, user], self._blocks * (users[row] == user)
            edge = self._decodable[blocks.sum(), mcs]
            low, high = (edge, np.inf) if is_decoded else (-np.inf, edge)
            noise = float(self._noise(own, edge, _WATERFALL_DB, self._keywords.feedback_delay))
            hear_block(own[-1], own[:-1], self._points, blocks, BETA[mcs], low, high, noise)


def _edges(thresholds_db: np.ndarray) -> np.ndarray:
    """(..., 17): CQI c stands for the amplitudes from entry c to entry c + 1."""
    edges = np.concatenate([10 ** (thresholds_db / 20), np.full_like(thresholds_db[..., :1], np.inf)], axis=-1)
    edges[..., 0] = -np.inf
    return edges
