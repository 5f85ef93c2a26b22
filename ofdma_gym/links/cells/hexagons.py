"""Where the cells and their users are. Lengths are in units of the cell radius: half the distance between two sites."""

import functools
import itertools
from dataclasses import dataclass

import numpy as np

from ofdma_gym.limits import MAX_DECIBELS

_TURN = np.exp(1j * np.pi / 3)


@functools.cache
def _steps(n_cells: int) -> np.ndarray:
    """(C, 2) each site, as whole steps along two axes that are 60° apart. They spiral out from the centre."""
    steps = np.array(list(itertools.product(range(-4, 5), repeat=2)))
    ring = np.abs([*steps.T, steps.sum(axis=1)]).max(axis=0)
    return steps[np.lexsort((np.angle(steps @ [1, _TURN]).round(6) % (2 * np.pi), ring))[:n_cells]]


def sites(n_cells: int) -> np.ndarray:
    """(C,) the base stations, as complex numbers. The first three are all neighbours."""
    return 2 * _steps(n_cells) @ np.array([1, _TURN])


def colours(n_cells: int) -> np.ndarray:
    """(C,) 0, 1 or 2, and never the same for two neighbours."""
    return _steps(n_cells) @ [1, 2] % 3


def neighbours(n_cells: int) -> list[list[int]]:
    distances = np.abs(sites(n_cells) - sites(n_cells)[:, None])
    return [np.flatnonzero(np.isclose(row, 2)).tolist() for row in distances]


@dataclass(frozen=True)
class Hexagons:
    """Users are dropped uniformly on a ring round their own site. At the radius, with no shadowing, the gain is 1."""

    n_cells: int
    min_distance: float
    path_loss_exponent: float
    shadowing_db: float

    def places(self, generator: np.random.Generator, n_users: int) -> np.ndarray:
        """(C, K) complex. These are the first draws of a drop."""
        area, turn = generator.random((2, self.n_cells, n_users))
        distance = np.sqrt(self.min_distance**2 + area * (1 - self.min_distance**2))
        return sites(self.n_cells)[:, None] + distance * np.exp(2j * np.pi * turn)

    def drop(self, generator: np.random.Generator, n_links: int) -> np.ndarray:
        """The average gain of each link, flattened from (C, K, C)."""
        distances = np.abs(self.places(generator, n_links // self.n_cells**2)[..., None] - sites(self.n_cells))
        gain_db = generator.normal(-10 * self.path_loss_exponent * np.log10(distances), self.shadowing_db)
        return 10 ** (np.clip(gain_db, -MAX_DECIBELS, MAX_DECIBELS).ravel() / 10)
