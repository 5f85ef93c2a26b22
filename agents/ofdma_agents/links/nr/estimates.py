"""What a scheduler makes of the belief that it observes, which gives each group's gain and its error by itself."""

import math
from pathlib import Path
from typing import ClassVar

import numpy as np

from ofdma_agents.solvers.blocks.oracle import search
from ofdma_agents.storage.tuned import tuned_cases
from ofdma_gym.kernels.jit import kernel
from ofdma_gym.kernels.model import Model, along
from ofdma_gym.links.nr.actions import blocks_in, packed
from ofdma_gym.links.nr.link import NRLink
from ofdma_gym.nr import batch
from ofdma_gym.nr.adaptation import LinkAdaptation
from ofdma_gym.nr.draws import BeliefDraws
from ofdma_gym.nr.tables import N_MCS

TUNED_FILE = Path(__file__).with_name("tuned.toml")  # python -m ofdma_experiments.tuning nr writes it
_FEW_DRAWS = 32  # enough to choose an MCS by


class BackedOff:
    """Classic link adaptation: the estimate is taken as true, less a back-off, and the MCS meets a target error rate.

    A user's back-off is `back_off_db` × the root of its error's share of its power. So an exact estimate has none.
    A setting that is left out takes its tuned value.
    """

    textbook: ClassVar[dict[str, float]] = {"back_off_db": 0.0, "target": 0.1}

    def __init__(self, link: NRLink, **chosen: float) -> None:
        settings = tuned_cases(TUNED_FILE)[0] | chosen
        self._link, self._back_off_db = link, float(settings["back_off_db"])
        self._adaptation = LinkAdaptation(link.carrier, settings["target"])

    def rates(self, model: Model) -> np.ndarray:
        """(B, N, K) the goodput of a block on each group alone."""
        return self._adaptation.rates(self._sinr(model)) / self._link.unit_bits

    def serve(self, model: Model, users: np.ndarray) -> np.ndarray:
        """Packed allocations that give the groups to these (B, N) users."""
        return packed(users, self._adaptation.mcs(users, self._sinr(model)), self._link.even_power)

    def at_highest_rates(self, model: Model) -> np.ndarray:
        """The same for the users with the highest weighted rates. Of equals, the one with the best channel wins."""
        worth = self._link.weights * self.rates(model)
        is_best = worth == worth.max(axis=2, keepdims=True)
        return self.serve(model, np.where(is_best, model.mean + model.variance, -1.0).argmax(axis=2))

    def _sinr(self, model: Model) -> np.ndarray:
        return _backed_off(model.mean, model.variance, self._link.even_power, self._back_off_db)


@kernel
def _backed_off(mean: np.ndarray, variance: np.ndarray, power: float, back_off_db: float) -> np.ndarray:
    n_slots, n_groups, n_users = mean.shape
    sinr = np.empty(mean.shape)
    for b in range(n_slots):
        for k in range(n_users):
            error = total = 0.0
            for n in range(n_groups):
                own = variance[along(len(variance), b), along(variance.shape[1], n), along(variance.shape[2], k)]
                sinr[b, n, k] = power * (mean[b, n, k] + own)
                error, total = error + own, total + mean[b, n, k] + own
            if error > 0:
                kept = 10 ** (-back_off_db * math.sqrt(error / total) / 10)
                for n in range(n_groups):
                    sinr[b, n, k] *= kept
    return sinr


class GuessedDraws:
    """Draws of its own from a guess at the joint belief. An observation leaves out the estimates' phases.

    With unknown phases, the errors of two groups' amplitudes go together about as their powers do. So the estimates are
    taken as real, and the errors' correlation as the squared modulus of the channel's.
    """

    def __init__(self, link: NRLink) -> None:
        self._link = link
        spread, directions = np.linalg.eigh(power_correlation(link).round(6))  # so the same after any drop
        self._root = (directions * np.sqrt(np.maximum(spread, 0)))[:, ::-1]  # the first Sobol coordinates are the best
        self._draws = BeliefDraws([0], link.n_subchannels)

    def allocate(self, model: Model, weights: np.ndarray) -> np.ndarray:
        """Packed allocations, by the oracle's local search with these (B|1, K) weights."""
        link, parts = self._link, []
        variance = np.broadcast_to(model.variance, model.mean.shape)
        for mean, error, own in zip(model.mean, variance, np.broadcast_to(weights, variance[:, 0].shape), strict=True):
            found = search(link.carrier, link.even_power * self._gains(mean, error), own * link.weights)
            parts.append(packed(found.user, found.mcs, link.even_power))
        return np.concatenate(parts)

    def fitted(self, model: Model, parts: np.ndarray, backlog: np.ndarray) -> np.ndarray:
        """The same groups, with the MCSs that deliver the most of the (B, K) backlogs on average."""
        link, user = self._link, blocks_in(parts, self._link.n_users)[0]
        beliefs = zip(model.mean, np.broadcast_to(model.variance, model.mean.shape), user[:, None], strict=True)
        gains = [batch.scheduled(self._gains(mean, error)[..., :_FEW_DRAWS], own) for mean, error, own in beliefs]
        sinr, delivered = link.even_power * np.concatenate(gains), []
        for level in range(N_MCS):
            mcs = np.full(backlog.shape, level)
            bits = np.minimum(batch.block_bits(link.carrier, user, mcs), link.unit_bits * backlog)
            delivered.append(bits * batch.success(link.carrier, user, mcs, sinr))
        return packed(user, np.argmax(delivered, axis=0), link.even_power)

    def _gains(self, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """(1, N, K, S), for one slot's (N, K) belief."""
        if not variance.any():
            return mean[None, ..., None]
        return self._draws.sinr(0, np.sqrt(mean)[None], np.ones((1, 1, 1)), np.sqrt(variance.T)[..., None] * self._root)


def power_correlation(link: NRLink) -> np.ndarray:
    """(N, N) of the groups' power gains, as a mean over the users."""
    basis, variance = link.fading.basis, link.fading.mode_variance[0].T
    if basis is None:
        return np.eye(link.n_subchannels)
    covariance = (basis * variance[:, None]) @ basis.conj().mT
    power = np.maximum(np.diagonal(covariance, axis1=1, axis2=2).real, 1e-150)
    return (np.abs(covariance) ** 2 / (power[:, :, None] * power[:, None])).mean(axis=0)
