"""The learning curve's measure: a few fixed episodes that are neither trained on nor used for scores."""

from typing import Any

from ofdma_agents._agent import Predictor
from ofdma_agents._baselines import EqualPower
from ofdma_agents._batches import simulation_of
from ofdma_agents._scoring.bounds import episode_bounds
from ofdma_agents._scoring.evaluate import batch_size, episode_lengths
from ofdma_agents._scoring.rollouts import Tally, play_together
from ofdma_agents._seeds import Purpose, env_seeds

_EPISODES = 32
_SLOTS = 8  # of each, unless the task is sequential


class Validation:
    def __init__(self, env: Any) -> None:
        simulation = simulation_of(env)
        count = min(_EPISODES, batch_size(simulation))
        self._simulation, self._seeds = simulation.resized(count), env_seeds(Purpose.VALIDATION, 0, count)
        self._lengths = episode_lengths(simulation, _SLOTS)[:1].repeat(count)
        self.bound, self.perfect_csi_bound = (
            float(episode_bounds(self._simulation, self._seeds, self._lengths, 1, perfect).sum() / self._lengths.sum())
            for perfect in (False, True)
        )
        self.equal_power = self.utility(EqualPower(env))

    def utility(self, agent: Predictor) -> float:
        tally = Tally(len(self._seeds), self._simulation.layout.n_users)
        play_together(agent, self._simulation, self._seeds, self._lengths, tally, slice(None))
        return float(tally.utility.sum() / self._lengths.sum())
