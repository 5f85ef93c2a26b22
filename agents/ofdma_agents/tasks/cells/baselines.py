"""Ways to share the band among cells. Each sets the powers, and then takes the best users and MCSs for them."""

import abc

import numpy as np

from ofdma_agents.agent import Allocator, Situation
from ofdma_agents.batches import solve
from ofdma_agents.solvers.cells.dual import best_options, solve_network
from ofdma_agents.solvers.kernels.entry import DISCRETE
from ofdma_gym.cell_slot import Network
from ofdma_gym.kernels.slots import NATS_PER_UNIT
from ofdma_gym.tasks.cells.hexagons import colours

_BEST_RESPONSES = 3  # rounds in which each cell answers the interference of the round before
_WMMSE_ROUNDS, _HALVINGS = 100, 30


class PowerRule(Allocator):
    def _allocate(self, situation: Situation) -> np.ndarray:
        observed = situation.state["interference"]
        if (observed < 0).any():
            raise ValueError("the observation holds a negative state: a baseline needs it unnormalised")
        cross = np.expm1(NATS_PER_UNIT * observed) / self._simulation.even_power
        network = Network(situation.model, cross.reshape(len(cross), cross.shape[3], -1, *cross.shape[2:]))
        return best_options(network, self._powers(network, self._simulation.task.power))

    @abc.abstractmethod
    def _powers(self, network: Network, budget: float) -> np.ndarray:
        """(B, C, N)."""


class EqualPower(PowerRule):
    def _powers(self, network: Network, budget: float) -> np.ndarray:
        return np.full(network.cross.shape[:3], budget / network.cross.shape[2])


class DSRA(PowerRule):
    """Each cell solves its own slot, under the interference that it meets, and ignores the harm that it does."""

    def _allowed(self, n_cells: int, n_subchannels: int) -> np.ndarray:
        return np.ones((n_cells, n_subchannels))

    def _powers(self, network: Network, budget: float) -> np.ndarray:
        n_slots, n_cells, n_subchannels, n_users, _ = network.cross.shape
        allowed = self._allowed(n_cells, n_subchannels)
        powers = np.tile(budget * allowed / np.maximum(allowed.sum(axis=1, keepdims=True), 1), (n_slots, 1, 1))
        weights = np.broadcast_to(network.own.weights[0], (allowed.size, *network.own.weights.shape[2:]))
        weights = (weights * allowed.reshape(-1, 1, 1)).reshape(n_cells, n_subchannels, *weights.shape[1:])
        for _ in range(_BEST_RESPONSES):
            model = network.interfered(powers)
            mean, variance = (one.reshape(-1, n_subchannels, n_users) for one in (model.mean, model.variance))
            by_cell = model._replace(mean=mean, variance=variance, weights=np.tile(weights, (n_slots, 1, 1, 1)))
            parts = solve(by_cell, np.full(len(mean), budget), DISCRETE).parts
            powers = network.powers_in(parts) * allowed
        return powers


class ReuseThree(DSRA):
    """The same, on every third subchannel, so that no two neighbours share one."""

    def _allowed(self, n_cells: int, n_subchannels: int) -> np.ndarray:
        return 1.0 * (colours(n_cells)[:, None] == np.arange(n_subchannels) % 3)


class WMMSE(PowerRule):
    """The weighted minimum mean-square error method, on the capacity at the expected gains, from an even split.

    Every user has a stream on every subchannel, and a cell's streams share its budget. It nearly always ends with one
    stream left on a subchannel. The cell's power there is their sum.
    """

    def _powers(self, network: Network, budget: float) -> np.ndarray:
        own, cross = network.own, network.cross
        gain = (own.mean + own.variance).reshape(cross.shape[:4])
        priority = np.broadcast_to(own.weights.max(axis=3), own.mean.shape).reshape(gain.shape)
        amplitude = np.full(gain.shape, np.sqrt(budget / gain[0, 0].size))
        for _ in range(_WMMSE_ROUNDS):
            powers, signal = (amplitude**2).sum(axis=3), gain * amplitude**2
            noise = network.noise(powers).reshape(gain.shape) + gain * (powers[..., None] - amplitude**2)
            receiver, weight = np.sqrt(signal) / (noise + signal), priority * (1 + signal / noise)
            strain = weight * receiver**2
            harm = np.einsum("bcnk,bcnkj->bjn", strain, cross) + (strain * gain).sum(axis=3)
            amplitude = _within_budget(weight * receiver * np.sqrt(gain), harm[..., None], budget)
        return (amplitude**2).sum(axis=3)


def _within_budget(top: np.ndarray, bottom: np.ndarray, budget: float) -> np.ndarray:
    """top ÷ (bottom + μ), with the least μ ≥ 0 for each cell at which its squares add up to no more than the budget."""
    high = np.sqrt((top**2).sum(axis=(2, 3), keepdims=True) / budget) + 1e-300
    low = np.zeros_like(high)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_over = ((top / (bottom + middle)) ** 2).sum(axis=(2, 3), keepdims=True) > budget
        low, high = np.where(is_over, middle, low), np.where(is_over, high, middle)
    return top / (bottom + high)


class Coordinated(PowerRule):
    """The solver's search, without its proof."""

    note = "A central solver, which knows every cell's beliefs."

    def _powers(self, network: Network, budget: float) -> np.ndarray:
        parts = [solve_network(network.only(i), budget, 0.0, 0)[0] for i in range(len(network.cross))]
        return network.powers_in(np.concatenate(parts))
