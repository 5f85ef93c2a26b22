"""A fixed set of episodes, their bounds, and any agent's score on them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ofdma_agents._agent import Agent, Predictor
from ofdma_agents._baselines import EqualPower
from ofdma_agents._envs import simulation_of
from ofdma_agents._scoring.bounds import episode_bounds
from ofdma_agents._scoring.rollouts import Tally, play_in_turn, play_together
from ofdma_agents._scoring.scores import Score, score
from ofdma_agents._seeds import Purpose, env_seeds
from ofdma_gym import _checks
from ofdma_gym._registry import EPISODE_SLOTS
from ofdma_gym.envs._simulation import Simulation

MAX_SLOTS = 10**7
_LARGEST_BATCH = 50  # episodes
_BATCH_CELLS = 2**22


def episode_lengths(env: Any, slots: int) -> np.ndarray:
    """Episodes that add up to `slots`, or to the next whole episode in a sequential task."""
    _checks.integer("slots", slots, 1, MAX_SLOTS)
    simulation = simulation_of(env)
    length = simulation.layout.horizon if simulation.task.is_sequential else EPISODE_SLOTS
    lengths = np.full(-(-slots // length), length)
    if not simulation.task.is_sequential:
        lengths[-1] -= lengths.sum() - slots
    return lengths


class Scorer:
    """Making one computes the bounds and plays equal power. `bound` and `perfect_csi_bound` are means over slots."""

    def __init__(self, env: Any, purpose: Purpose, seed: int, lengths: np.ndarray, threads: int = 1) -> None:
        self._env, self._simulation, self.lengths = env, simulation_of(env), lengths
        self._seeds = env_seeds(purpose, seed, len(lengths))
        self._bounds, perfect = np.zeros((2, len(lengths)))
        for episodes, batch in self._batches():
            self._bounds[episodes] = episode_bounds(batch, self._seeds[episodes], lengths[episodes], threads)
            perfect[episodes] = episode_bounds(
                batch, self._seeds[episodes], lengths[episodes], threads, perfect_csi=True
            )
        self.bound, self.perfect_csi_bound = self.mean(self._bounds), self.mean(perfect)
        self.equal_power = self.play(EqualPower(env, threads=threads))

    def mean(self, returns: np.ndarray) -> float:
        return float(returns.sum() / self.lengths.sum())

    def _batches(self) -> Iterator[tuple[slice, Simulation]]:
        simulation = self._simulation
        kept_slots = simulation.layout.horizon if simulation.task.is_sequential else 1
        size = max(min(_BATCH_CELLS // (simulation.cells_per_env * kept_slots), _LARGEST_BATCH), 1)
        for start in range(0, len(self._seeds), size):
            episodes = slice(start, min(start + size, len(self._seeds)))
            yield episodes, simulation.resized(episodes.stop - start)

    def play(self, agent: Predictor) -> Tally:
        tally = Tally(len(self._seeds), self._simulation.layout.n_users)
        if not isinstance(agent, Agent):
            play_in_turn(agent, self._env, self._seeds, self.lengths, tally)
            return tally
        for episodes, batch in self._batches():
            play_together(agent, batch, self._seeds[episodes], self.lengths[episodes], tally, episodes)
        return tally

    def score(self, agent: Predictor) -> Score:
        return score(self.play(agent), self.equal_power, self._bounds, self.lengths, self._simulation.layout)
