"""The actions of several cells."""

import numpy as np
from gymnasium import spaces

from ofdma_gym.cell_slot import refuse_sharing
from ofdma_gym.kernels.cells import ask_of_budgets
from ofdma_gym.kernels.model import MCS, POWER, SHARE, USER
from ofdma_gym.links.paper.actions import Actions


class CellActions(Actions):
    """A power level ℓ asks for ℓ² of the cell's budget. A cell that asks for more than it has is scaled down."""

    def decode(self, entries: np.ndarray, available: np.ndarray, slots_left: int) -> np.ndarray:
        parts = super().decode(entries, available, slots_left)
        ask_of_budgets(entries, available, self._layout.n_cells, parts)
        return parts

    def spending(self, parts: np.ndarray) -> np.ndarray:
        return (
            (parts[..., SHARE] * parts[..., POWER])
            .reshape(len(parts), self._layout.n_cells, -1)
            .sum(axis=2)
            .max(axis=1)
        )

    def encode(self, parts: np.ndarray, available: np.ndarray, slots_left: np.ndarray) -> np.ndarray:
        refuse_sharing(parts)
        used = (parts * parts[..., SHARE, None].round()).sum(axis=2)
        level = np.sqrt(np.minimum(used[..., POWER] / available[:, None], 1))
        levels = (used[..., USER] + 0.5) / self._layout.n_users, (used[..., MCS] + 0.5) / self._layout.n_mcs, level
        return self.from_box(2 * np.concatenate(levels, axis=1) - 1)

    def named_space(self) -> spaces.Dict:
        raise ValueError("StructuredAction needs a single cell's own actions, whose powers are scaled to one budget")
