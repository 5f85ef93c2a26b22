"""Realisations of the paper's setting, drawn by the environment itself."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ofdma_agents.base.envs import scoring_env, simulation_of
from ofdma_agents.base.seeds import Purpose, env_seeds
from ofdma_agents.making.names import make_agent
from ofdma_agents.solvers.batches import in_pieces
from ofdma_gym import Slot
from ofdma_gym.simulation.loop import Simulation

SEED = 0
MAX_REALISATIONS = 20_000  # they are drawn as one batch
_ENV_ID = "OFDMA-SRA-v0"

Samples = dict[str, np.ndarray]  # by name, a value for each realisation


def kappa(slot: Slot) -> float:
    """Where the paper stops its bisection."""
    return 0.3 / slot.power


def draw(count: int, **keywords: Any) -> Simulation:
    """The first slots of `count` evaluation episodes. Settings of the same size get the same channels."""
    simulation = Simulation(simulation_of(scoring_env(_ENV_ID, keywords)).world, count)
    simulation.reset([np.random.default_rng(seed) for seed in env_seeds(Purpose.EVALUATION, SEED, count)])
    return simulation


class Sampler:
    def __init__(self, realisations: int, threads: int) -> None:
        self._realisations, self._threads = realisations, threads

    def measure(self, function: Callable[[Slot], dict[str, float]], **keywords: Any) -> Samples:
        """`function` of each realisation, under these keywords of the environment."""
        simulation = draw(self._realisations, **keywords)

        def work(piece: slice) -> list[dict[str, float]]:
            return [function(simulation.slot(i)) for i in range(piece.start, piece.stop)]

        results = [result for piece in in_pieces(work, self._realisations, self._threads) for result in piece]
        return {name: np.array([result[name] for result in results]) for name in results[0]}

    def play(self, agent: str, **keywords: Any) -> np.ndarray:
        """An agent's expected utility per subchannel, in each realisation."""
        simulation = draw(self._realisations, **keywords)
        actions, _ = make_agent(agent, scoring_env(_ENV_ID, keywords), seed=SEED).predict(simulation.observe())
        return simulation.step(simulation.actions.checked(actions, (self._realisations,)))[1]


def averages(samples: Samples) -> dict[str, float]:
    """The means, then their standard errors."""
    means = {name: float(values.mean()) for name, values in samples.items()}
    return means | {f"{name}_se": values.std(ddof=1) / math.sqrt(len(values)) for name, values in samples.items()}
