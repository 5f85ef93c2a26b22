"""WMMSE with one user a subchannel, an SNR gap, and several starts."""

import numpy as np

from ofdma_agents.links.cells.baselines import PowerRule, within_budget
from ofdma_agents.solvers.cells.dual import best_options
from ofdma_agents.storage.tuned import constants_for
from ofdma_gym.cell_slot import Network
from ofdma_gym.kernels.model import CAPACITY

_STARTS, _ROUNDS = 10, 30
_OFF = 0.01  # of the power of a subchannel that starts on. From nothing, WMMSE could never turn one on.


class MultistartWMMSE(PowerRule):
    """WMMSE on gains less `gap_db`, which is how far the MCSs fall short of capacity.

    It starts from an even split, and from random patterns of subchannels that are on and off. Its last start takes each
    subchannel's powers from the end that earned most there. The end with the most expected utility wins.
    """

    has_tuned_constants = True

    def _prepare(self) -> None:
        self.constants = constants_for("multistart-wmmse", self._simulation.settings)

    def _powers(self, network: Network, budget: float) -> np.ndarray:
        def earned_by(powers: np.ndarray) -> np.ndarray:
            return network.utilities(best_options(network, powers)).sum(axis=1)

        n_slots, n_cells, n_subchannels, _, _ = network.cross.shape
        starts = np.where(np.random.default_rng(0).random((_STARTS, n_cells, n_subchannels)) < 0.5, 1.0, _OFF)
        starts[0] = 1.0
        starts *= budget / starts.sum(axis=2, keepdims=True)
        ends = [self._climbed(network, np.tile(start, (n_slots, 1, 1)), budget) for start in starts]
        earned = [earned_by(powers) for powers in ends]  # each is (B, N)
        mixed = np.take_along_axis(np.array(ends), np.argmax(earned, axis=0)[None, :, None], axis=0)[0]
        ends.append(self._climbed(network, mixed, budget))
        earned.append(earned_by(ends[-1]))
        return np.array(ends)[np.sum(earned, axis=2).argmax(axis=0), np.arange(n_slots)]

    def _climbed(self, network: Network, powers: np.ndarray, budget: float) -> np.ndarray:
        """(B, C, N) powers within the budgets. Each round first gives each subchannel to its best user."""
        own, shape = network.own, network.cross.shape[:4]
        gap = 1.0 if own.kind == CAPACITY else 10 ** (self.constants["gap_db"] / 10)
        gains = (own.mean + own.variance).reshape(shape) / gap
        priorities = np.broadcast_to(own.weights.max(axis=3), own.mean.shape).reshape(shape)
        places = np.indices(shape[:3], sparse=True)
        for _ in range(_ROUNDS):
            noises = network.noise(powers).reshape(shape)
            users = (priorities * np.log1p(gains * powers[..., None] / noises)).argmax(axis=3)
            gain, priority, noise, cross = (one[*places, users] for one in (gains, priorities, noises, network.cross))
            signal = gain * powers
            receiver, weight = np.sqrt(signal) / (noise + signal), priority * (1 + signal / noise)
            strain = weight * receiver**2
            harm = np.einsum("bcn,bcnj->bjn", strain, cross) + strain * gain
            amplitude = within_budget((weight * receiver * np.sqrt(gain))[..., None], harm[..., None], budget)
            powers = amplitude[..., 0] ** 2
        return powers
