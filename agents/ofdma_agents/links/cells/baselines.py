"""Ways to share the band among cells. Each sets the powers, and then takes the best users and MCSs for them."""

import abc

import numpy as np

from ofdma_agents.base.agent import Allocator, Situation
from ofdma_agents.solvers.batches import solve
from ofdma_agents.solvers.cells.dual import best_options, solve_network
from ofdma_agents.solvers.kernels.entry import DISCRETE
from ofdma_gym.cell_slot import Network, by_cell
from ofdma_gym.kernels.slots import NATS_PER_UNIT
from ofdma_gym.links.cells.hexagons import colours

_BEST_RESPONSES = 3  # rounds in which each cell answers the interference of the round before
_WMMSE_ROUNDS, _HALVINGS = 100, 30


def network_in(situation: Situation, even_power: float) -> Network:
    observed = situation.state["interference"]
    if (observed < 0).any():
        raise ValueError("the observation holds a negative state: a baseline needs it unnormalised")
    cross = np.expm1(NATS_PER_UNIT * observed) / even_power
    return Network(situation.model, cross.reshape(len(cross), cross.shape[3], -1, *cross.shape[2:]))


def best_responses(network: Network, budget: float, allowed: np.ndarray | None = None) -> np.ndarray:
    """(B, C, N) powers, after each cell has solved its own slot a few times, on the (C, N) subchannels allowed it."""
    n_slots, n_cells, n_subchannels, _, _ = network.cross.shape
    allowed = np.ones((n_cells, n_subchannels)) if allowed is None else allowed
    powers = np.tile(budget * allowed / np.maximum(allowed.sum(axis=1, keepdims=True), 1), (n_slots, 1, 1))
    weights = network.own.weights * allowed.reshape(-1, 1, 1)
    for _ in range(_BEST_RESPONSES):
        cells = by_cell(network.interfered(powers)._replace(weights=weights), n_cells)
        powers = network.powers_in(solve(cells, np.full(len(cells.mean), budget), DISCRETE).parts) * allowed
    return powers


class PowerRule(Allocator):
    def _allocate(self, situation: Situation) -> np.ndarray:
        network = network_in(situation, self._simulation.link.even_power)
        return best_options(network, self._powers(network, self._simulation.task.power))

    @abc.abstractmethod
    def _powers(self, network: Network, budget: float) -> np.ndarray:
        """(B, C, N)."""


class EqualPower(PowerRule):
    def _powers(self, network: Network, budget: float) -> np.ndarray:
        return np.full(network.cross.shape[:3], budget / network.cross.shape[2])


class DSRA(PowerRule):
    """Each cell solves its own slot, under the interference that it meets, and ignores the harm that it does."""

    def _powers(self, network: Network, budget: float) -> np.ndarray:
        return best_responses(network, budget)


class ReuseThree(PowerRule):
    """The same, on every third subchannel, so that no two neighbours share one."""

    def _powers(self, network: Network, budget: float) -> np.ndarray:
        _, n_cells, n_subchannels, _, _ = network.cross.shape
        return best_responses(network, budget, 1.0 * (colours(n_cells)[:, None] == np.arange(n_subchannels) % 3))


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
            amplitude = within_budget(weight * receiver * np.sqrt(gain), harm[..., None], budget)
        return (amplitude**2).sum(axis=3)


def within_budget(top: np.ndarray, bottom: np.ndarray, budget: float) -> np.ndarray:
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
