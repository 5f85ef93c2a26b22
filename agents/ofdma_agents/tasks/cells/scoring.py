"""How the cells task is scored."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, cast

import numpy as np

from ofdma_agents._baselines import Random
from ofdma_agents.agent import Agent
from ofdma_agents.batches import in_pieces
from ofdma_agents.scoring.remembered import remembered
from ofdma_agents.scoring.tally import Tally
from ofdma_agents.scoring.task import Bounds, Scoring
from ofdma_agents.solvers.cells.dual import bound_and_plan
from ofdma_agents.tasks.cells.baselines import DSRA, WMMSE, Coordinated, EqualPower, ReuseThree
from ofdma_gym.cell_slot import Network
from ofdma_gym.kernels.model import Model
from ofdma_gym.simulation.batch import Played, Simulation, Streams
from ofdma_gym.tasks.cells.simulation import CellSimulation

MOST_BOUNDED_CELLS = 7  # with more, a proof of any use would take hours


class CellsScoring(Scoring):
    agents: ClassVar[dict[str, type[Agent]]] = {
        "coordinated": Coordinated,
        "wmmse": WMMSE,
        "reuse-3": ReuseThree,
        "dsra": DSRA,
        "equal-power": EqualPower,
        "random": Random,
    }
    baselines = ("coordinated", "wmmse", "reuse-3")
    policies: ClassVar[dict[str, str]] = {"neighbours": "ofdma_agents.sb3.neighbours:CellPolicy"}
    suits_common_agents = False
    takes_weights = False
    bounds_each_slot = True

    @property
    def _n_cells(self) -> int:
        return cast(CellSimulation, self.simulation).n_cells

    @property
    def has_bound(self) -> bool:
        return self._n_cells <= MOST_BOUNDED_CELLS

    @property
    def default_slots(self) -> int:
        return 200 if self._n_cells <= 3 else 30

    @property
    def longest_episode(self) -> int | None:
        """Bounds are dear, and drops differ far more than slots do. Where slots are independent, each gets a drop."""
        settings = self.simulation.settings
        has_memory = settings.csi_delay or settings.speed_kmh is not None or settings.channel or settings.estimator
        return None if has_memory else 1

    def bounds(self, slots: Sequence[Model], script: Any) -> Bounds:
        return self._proven(script, np.ones(len(script.cross), bool), lambda: None)

    def replayed_bounds(
        self,
        batch: Simulation,
        streams: Sequence[Streams],
        lengths: np.ndarray,
        perfect_csi: bool,
        progress: Callable[[float], None],
    ) -> Bounds:
        cells, totals, finished = (
            cast(CellSimulation, batch),
            np.zeros((2, len(streams))),
            iter(range(1, lengths.sum() + 1)),
        )
        cells.start(streams)
        for slot in range(lengths.max()):
            network = cells.true_network(cells.fading.state) if perfect_csi else cells.network
            totals += np.array(self._proven(network, slot < lengths, lambda: progress(next(finished) / lengths.sum())))
            cells.advance()
        return Bounds(*totals)

    def _proven(self, network: Network, is_wanted: np.ndarray, report: Callable[[], None]) -> Bounds:
        def prove(index: int) -> tuple[float, ...]:
            if not is_wanted[index]:
                return 0.0, 0.0
            result = remembered(bound_and_plan, network.only(index), self.simulation.task.power)
            report()
            return result

        pieces = in_pieces(
            lambda piece: [prove(i) for i in range(piece.start, piece.stop)], len(is_wanted), self.threads
        )
        return Bounds(*np.concatenate(pieces).T / self.simulation.layout.n_subchannels)

    def fingerprint(self, played: Played) -> np.ndarray:
        return played.script.own.mean.sum(axis=(1, 2)) + played.script.cross.sum(axis=(1, 2, 3, 4))

    def standard_agents(self) -> list[str]:
        return list(self.agents)

    def new_tally(self, n_episodes: int) -> Tally:
        return Tally(n_episodes, self._n_cells * self.simulation.layout.n_users)

    def notes(self) -> list[str]:
        return [] if self.has_bound else [f"There is a bound only for up to {MOST_BOUNDED_CELLS} cells."]
