"""Agents that solve the slot that they observe. In a sequential task they are myopic."""

from typing import Any

import numpy as np

from ofdma_agents.base.agent import Allocator, Situation
from ofdma_agents.solvers.batches import solve
from ofdma_agents.solvers.branch_and_bound import branch_and_bound
from ofdma_agents.solvers.kernels.entry import DISCRETE, SHARED
from ofdma_agents.solvers.problems import open_problem


class CSRA(Allocator):
    def __init__(self, env: Any, seed: int = 0, threads: int = 1) -> None:
        super().__init__(env, seed, threads)
        if not self._layout.sharing:
            raise ValueError("the csra agent shares subchannels, so it needs sharing=True, as in OFDMA-SRA-Shared-v0")

    def _allocate(self, situation: Situation) -> np.ndarray:
        return solve(situation.model, situation.even_split, SHARED).parts


class DSRA(Allocator):
    def _allocate(self, situation: Situation) -> np.ndarray:
        return solve(situation.model, situation.even_split, DISCRETE).parts


class ExactDSRA(Allocator):
    def _allocate(self, situation: Situation) -> np.ndarray:
        problems = (open_problem(situation.model, i, float(budget)) for i, budget in enumerate(situation.even_split))
        return np.array([branch_and_bound(problem).parts for problem in problems])
