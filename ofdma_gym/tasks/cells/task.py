"""The cells task's keywords and IDs. Its slots are played by a simulation of its own."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ofdma_gym import checks
from ofdma_gym.limits import MAX_CELLS
from ofdma_gym.simulation.observations import Axes
from ofdma_gym.simulation.task import Task

if TYPE_CHECKING:
    from ofdma_gym.simulation.batch import Simulation

_EDGE_USERS = {
    "task": "cells",
    "n_subchannels": 8,
    "n_users": 2,
    "snr_db": 20.0,
    "pilot_snr_db": 10.0,
    "cell_radius_m": 400.0,
    "cell_min_distance_m": 350.0,
}


class CellsTask(Task):
    """Here `n_subchannels` counts those of all cells, and `power` is each cell's budget."""

    @dataclass(frozen=True)
    class Keywords:
        n_cells: int = 3

        def __post_init__(self) -> None:
            object.__setattr__(self, "n_cells", checks.integer("n_cells", self.n_cells, 1, MAX_CELLS))

    presets: ClassVar[dict[str, dict[str, Any]]] = {
        "OFDMA-SRA-Cells-v0": _EDGE_USERS,
        "OFDMA-SRA-Cells7-v0": _EDGE_USERS | {"n_cells": 7},
    }

    @classmethod
    def simulation_class(cls) -> "type[Simulation]":
        from ofdma_gym.tasks.cells.simulation import CellSimulation  # which imports the tasks

        return CellSimulation

    def fields(self) -> dict[str, Axes]:
        by_cell: Axes = ("subchannels", "users", self.keywords.n_cells)
        return {"interference": by_cell, "total_interference": ("subchannels", "users")}

    def draw(self, simulation: Any, index: int, width: int) -> np.ndarray:
        from ofdma_gym.tasks.cells.strip import as_pixels

        return as_pixels(simulation, index, width)

    def describe(self, simulation: Any, index: int) -> list[str]:
        from ofdma_gym.tasks.cells.strip import as_lines

        return as_lines(simulation, index)
