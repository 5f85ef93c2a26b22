"""A fixed set of episodes, their bounds, and any agent's score on them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ofdma_agents.agent import Agent, Predictor
from ofdma_agents.envs import simulation_of
from ofdma_agents.names import make_agent
from ofdma_agents.scoring.rollouts import play_in_turn, play_together
from ofdma_agents.scoring.scores import Score, score
from ofdma_agents.scoring.tally import Tally
from ofdma_agents.seeds import Purpose, env_seeds
from ofdma_agents.tasks import scoring_of
from ofdma_gym import checks
from ofdma_gym.registry import EPISODE_SLOTS
from ofdma_gym.simulation.batch import Simulation, Streams

MAX_SLOTS = 10**7
_LARGEST_BATCH = 50  # episodes
_BATCH_CELLS = 2**22


def episode_lengths(env: Any, slots: int) -> np.ndarray:
    """Episodes that add up to `slots`, or to the next whole episode in a sequential task."""
    checks.integer("slots", slots, 1, MAX_SLOTS)
    simulation = simulation_of(env)
    length = simulation.layout.horizon if simulation.task.is_sequential else EPISODE_SLOTS
    lengths = np.full(-(-slots // length), length)
    if not simulation.task.is_sequential:
        lengths[-1] -= lengths.sum() - slots
    return lengths


class Scorer:
    """Making one computes the bounds and plays equal power. Its bounds are means over slots, or None."""

    def __init__(self, env: Any, purpose: Purpose, seed: int, lengths: np.ndarray, threads: int = 1) -> None:
        self._env, self._simulation, self.lengths = env, simulation_of(env), lengths
        self.scoring = scoring_of(self._simulation, threads)
        self._seeds = env_seeds(purpose, seed, len(lengths))
        self._streams = [Streams.drawn_from(np.random.default_rng(one)) for one in self._seeds]
        self._bounds = self.bound = self.perfect_csi_bound = None
        if self.scoring.has_bound:
            self._bounds = self._upper(perfect_csi=False)
            self.bound, self.perfect_csi_bound = self.mean(self._bounds), self.mean(self._upper(perfect_csi=True))
        self.equal_power = self.play(make_agent("equal-power", env, threads=threads))

    def _upper(self, perfect_csi: bool) -> np.ndarray:
        return np.concatenate(
            [
                self.scoring.replayed_bounds(
                    batch, self._streams[episodes], self.lengths[episodes], perfect_csi, lambda _: None
                ).upper
                for episodes, batch in self._batches()
            ]
        )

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
        tally = self.scoring.new_tally(len(self._seeds))
        if not isinstance(agent, Agent):
            play_in_turn(agent, self._env, self._simulation, self._seeds, self.lengths, tally)
            return tally
        for episodes, batch in self._batches():
            play_together(agent, batch, self._streams[episodes], self.lengths[episodes], tally, episodes)
        return tally

    def score(self, agent: Predictor) -> Score:
        return score(self.play(agent), self.equal_power, self._bounds, self.lengths, self.scoring)
