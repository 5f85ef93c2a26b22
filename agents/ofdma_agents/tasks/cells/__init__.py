"""The cells task: its certified bound, and its baselines."""

from ofdma_agents.tasks.cells.scoring import CellsScoring

SCORING = CellsScoring
