"""A scheduler on a particle filter that pays for what an ACK or a NAK will teach it."""

import numpy as np

from ofdma_agents.csi.acks.bayesian import N_VALUES, Bayesian
from ofdma_agents.csi.acks.particles import as_belief
from ofdma_agents.solvers.batches import solve
from ofdma_agents.solvers.kernels.entry import DISCRETE
from ofdma_agents.storage.tuned import constants_for
from ofdma_gym import Slot


class ExploringDSRA(Bayesian):
    """DSRA under the posterior, with a bonus for the users whose channels are least known.

    A user's weight on a subchannel is multiplied by 1 + `bonus` × the standard deviation of its ln(1 + SNR) there.
    """

    has_tuned_constants = True

    def _prepare(self) -> None:
        super()._prepare()
        self.constants = constants_for("exploring-dsra", self._simulation.settings)

    def _decide(self, gains: np.ndarray, path_gains: np.ndarray, order: np.ndarray) -> np.ndarray:
        link = self._simulation.link
        prior = link.prior
        model = Slot(as_belief(gains, path_gains, N_VALUES), prior.power, prior.mcs, prior.utility).model
        doubt = np.log1p(link.even_power * path_gains[:, None, None] * gains).std(axis=2).T
        weights = np.ascontiguousarray(model.weights * (1 + self.constants["bonus"] * doubt)[None, :, :, None])
        return solve(model._replace(weights=weights), np.array([prior.power]), DISCRETE).parts[0]
