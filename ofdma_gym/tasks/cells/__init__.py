"""Several cells share the subchannels, and interfere. docs/cells.md describes the task."""

from ofdma_gym.tasks.cells.task import CellsTask

TASK = CellsTask
