"""Branch and bound proves each slot of several cells, while their best responses to each other find weights for it."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from ofdma_agents.base.agent import Agent, Situation
from ofdma_agents.links.cells.baselines import (
    DSRA,
    WMMSE,
    Coordinated,
    EqualPower,
    ReuseThree,
    best_responses,
    network_in,
)
from ofdma_agents.links.cells.multistart import MultistartWMMSE
from ofdma_agents.links.matching import IDLE, at_equal_power, even_rates
from ofdma_agents.links.oracle import Answer, Oracle
from ofdma_agents.solvers.batches import in_pieces
from ofdma_agents.solvers.cells.dual import best_options, bound_and_allocation
from ofdma_agents.solvers.hindsight import stack
from ofdma_agents.storage.remembered import remembered
from ofdma_gym.cell_slot import Network, by_cell
from ofdma_gym.links.cells.link import CellSlots
from ofdma_gym.slot import goodput_model

MOST_BOUNDED_CELLS = 7  # with more, a proof of any use would take hours


class CellsOracle(Oracle):
    agents: ClassVar[dict[str, type[Agent]]] = {
        "reuse-3": ReuseThree,
        "wmmse": WMMSE,
        "multistart-wmmse": MultistartWMMSE,
        "coordinated": Coordinated,
        "dsra": DSRA,
        "equal-power": EqualPower,
    }
    baselines = ("coordinated", "multistart-wmmse", "wmmse", "reuse-3")

    def prove(self, slots: CellSlots, weights: np.ndarray | None = None) -> Answer:
        network, power = _weighted(slots.network, weights), self.link.prior.power

        def prove_piece(piece: slice) -> list[tuple[float, ...]]:
            return [remembered(bound_and_allocation, network.only(i), power) for i in range(piece.start, piece.stop)]

        results = np.concatenate(in_pieces(prove_piece, len(network.cross), self.threads))
        parts = results[:, 1:].reshape(len(results), -1, 2, 4).copy()
        return Answer(parts, slots.network.earnings(parts), results[:, 0])

    def stacked(self, slots: Sequence[CellSlots], index: int) -> CellSlots:
        networks = [one.network.only(index) for one in slots]
        return CellSlots(Network(stack([one.own for one in networks]), np.concatenate([one.cross for one in networks])))

    def slots_in(self, situation: Situation) -> CellSlots:
        return CellSlots(network_in(situation, self.link.even_power))

    def allocate(self, slots: CellSlots, weights: np.ndarray | None, budgets: np.ndarray | None = None) -> np.ndarray:
        network = _weighted(slots.network, weights)
        return best_options(network, best_responses(network, self.link.prior.power))

    def rates(self, slots: CellSlots, budgets: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """While every cell sends on every subchannel."""
        network = slots.network
        cells = self._interfered(network, np.ones(network.cross.shape[:3], bool))
        rates = even_rates(cells, budgets.repeat(network.n_cells), wanted.reshape(len(cells.mean), -1))
        return rates.reshape(network.own.mean.shape)

    def serve(self, slots: CellSlots, budgets: np.ndarray, users: np.ndarray) -> np.ndarray:
        network = slots.network
        cells = self._interfered(network, users.reshape(network.cross.shape[:3]) != IDLE)
        parts = at_equal_power(users.reshape(cells.mean.shape[:2]), cells, budgets.repeat(network.n_cells))
        return parts.reshape(*users.shape, 2, 4)

    def _interfered(self, network: Network, is_used: np.ndarray) -> Any:
        """Each cell's goodput as a slot of its own, while all spread their power over the (B, C, N) that they use."""
        powers = self.link.prior.power * is_used / np.maximum(is_used.sum(axis=2, keepdims=True), 1)
        return by_cell(goodput_model(network.interfered(powers)), network.n_cells)

    def references(self) -> list[str]:
        return ["dsra", "equal-power"]

    @property
    def why_no_bound(self) -> str:
        is_bounded = self.link.n_cells <= MOST_BOUNDED_CELLS
        return "" if is_bounded else f"There is a bound only for up to {MOST_BOUNDED_CELLS} cells."

    @property
    def default_slots(self) -> int:
        return 200 if self.link.n_cells <= 3 else 30

    @property
    def longest_episode(self) -> int | None:
        """Bounds are dear, and drops differ far more than slots do. Where slots are independent, each gets a drop."""
        settings = self.link.settings
        has_memory = settings.csi_delay or settings.speed_kmh is not None or settings.channel or settings.estimator
        return None if has_memory else 1


def _weighted(network: Network, weights: np.ndarray | None) -> Network:
    if weights is None:
        return network
    _, n_cells, n_subchannels, n_users, _ = network.cross.shape
    by_row = weights.reshape(len(weights), n_cells, n_users, 1).repeat(n_subchannels, axis=1)
    return network._replace(own=network.own._replace(weights=np.ascontiguousarray(network.own.weights * by_row)))
