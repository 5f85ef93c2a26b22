"""What one cell knows: what its own users measure, and what its neighbours' users do. See docs/cells.md."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from ofdma_gym.kernels.slots import OBSERVATION_LIMIT
from ofdma_gym.links.cells.hexagons import neighbours
from ofdma_gym.simulation.observations import ALL_USERS, Layout


class Seen(NamedTuple):
    """The V cells that one cell sees, itself first. Each array may have batch axes before these."""

    gain: Any  # (V, N, K)
    variance: Any  # (V, N, K)
    interference: Any  # (V, N, K, V)
    total_interference: Any  # (V, N, K) from all cells, seen or not
    weight: Any  # (K,)


class CellBox(spaces.Box):
    """One cell's observations. A model that was trained on them can be told from a central one by this class."""

    central: Layout | None = None  # that of the env whose cell it is

    def __init__(self, size: int, central: Layout | None = None) -> None:
        super().__init__(-OBSERVATION_LIMIT, OBSERVATION_LIMIT, (size,), np.float32)
        self.central = central


def places_seen(layout: Layout) -> list[Seen]:
    """For each cell, where in the central observation each entry that it sees lies."""
    blocks = layout.split(np.arange(layout.size)[None])
    fields, n_cells = layout.fields_in(blocks.state), layout.n_cells
    by_cell = [
        block.reshape(n_cells, -1, *block.shape[2:])
        for block in (blocks.gain, blocks.variance, fields["interference"], fields["total_interference"])
    ]
    views = []
    for cell, others in enumerate(neighbours(n_cells)):
        seen = [cell, *others]
        gain, variance, interference, total = (block[seen] for block in by_cell)
        views.append(Seen(gain, variance, interference[..., seen], total, blocks.weight[0]))
    return views


def _other_fields_seen(layout: Layout, most: int, zero: int) -> list[list[np.ndarray]]:
    """The same for the CSI's and the task's fields, padded to `most` cells. One that no cell owns is seen whole."""
    places = layout.fields_in(layout.split(np.arange(layout.size)[None]).state)
    views: list[list[np.ndarray]] = [[] for _ in range(layout.n_cells)]
    for name, axes in layout.fields:
        if name in Seen._fields:
            continue
        split = next((axes.index(axis) for axis in ("subchannels", ALL_USERS) if axis in axes), None)
        for cell, (view, others) in enumerate(zip(views, neighbours(layout.n_cells), strict=True)):
            if split is None:
                view.append(places[name])
                continue
            seen = np.moveaxis(places[name][0], split, 0).reshape(layout.n_cells, -1)[[cell, *others]]
            view.append(np.pad(seen, [(0, most - len(seen)), (0, 0)], constant_values=zero))
    return views


class CellViews:
    """Between the central observation and action, and those of each cell. All cells have the same spaces."""

    def __init__(self, layout: Layout, central_actions: spaces.Space) -> None:
        views = places_seen(layout)
        self.n_cells, most = len(views), max(len(view.gain) for view in views)
        zero, one = layout.size, layout.size + 1  # where `observations` puts these numbers
        rows = []
        for view, others in zip(views, _other_fields_seen(layout, most, zero), strict=True):
            missing = most - len(view.gain)
            padded = [np.pad(block, [(0, missing), (0, 0), (0, 0)], constant_values=zero) for block in view[:2]]
            padded.append(np.pad(view.interference, [(0, missing), (0, 0), (0, 0), (0, missing)], constant_values=zero))
            padded.append(np.pad(view.total_interference, [(0, missing), (0, 0), (0, 0)], constant_values=zero))
            is_present = np.repeat([one, zero], [len(view.gain), missing])
            rows.append(np.concatenate([block.ravel() for block in (*padded, view.weight, is_present, *others)]))
        self._layout, self._places = layout, np.array(rows)
        self.observation_space = CellBox(self._places.shape[1], layout)
        self.action_space: spaces.Space = spaces.Box(-1.0, 1.0, (3 * layout.n_subchannels // self.n_cells,), np.float32)
        if isinstance(central_actions, spaces.MultiDiscrete):
            self.action_space = spaces.MultiDiscrete(central_actions.nvec[:: self.n_cells])

    def observations(self, central: np.ndarray) -> np.ndarray:
        """(C, size)."""
        return np.append(central, np.array([0, 1], np.float32))[self._places]

    def as_small_network(self) -> tuple[Layout, np.ndarray]:
        """The layout of an env of only the cells that one sees, itself first, and where it sees each entry of that."""
        layout, most = self._layout, max(map(len, neighbours(self.n_cells))) + 1
        n_subchannels = layout.n_subchannels // self.n_cells * most
        small = dataclasses.replace(layout, n_subchannels=n_subchannels, variance_rows=n_subchannels, n_cells=most)
        seen = CellViews(small, self.action_space).observations(np.arange(2, small.size + 2))[0]  # padding is 0 or 1
        return small, seen.argsort()[-small.size :]

    def central(self, cell: int, observation: np.ndarray) -> np.ndarray:
        """A central observation that holds what this cell sees, and 0 elsewhere."""
        central = np.zeros(self._places.max() + 1, np.float32)
        central[self._places[cell]] = observation
        return central[:-2]

    def action(self, actions: Any) -> np.ndarray:
        """The central action, from one for each cell in order."""
        for cell, action in enumerate(actions):
            if np.shape(action) != self.action_space.shape:
                raise ValueError(
                    f"cell {cell}'s action must have shape {self.action_space.shape}, got {np.shape(action)}"
                )
        return np.reshape(actions, (self.n_cells, 3, -1)).swapaxes(0, 1).ravel()
