"""The environment that is scored on, taken apart once: its wrappers, and the simulation under them."""

from typing import Any

import gymnasium as gym
import numpy as np

from ofdma_agents.base.envs import acting_wrappers, simulation_of, wrappers_of
from ofdma_agents.tasks.catalogue import scoring_of
from ofdma_gym import checks
from ofdma_gym.registry import EPISODE_SLOTS
from ofdma_gym.simulation.loop import Simulation

MAX_SLOTS = 10**7


class Stage:
    def __init__(self, env: Any, threads: int = 1) -> None:
        self.env, self.simulation = env, simulation_of(env)
        self.scoring = scoring_of(Simulation(self.simulation.upcoming, 1), threads)
        self.wrappers = acting_wrappers(env)

    def episode_lengths(self, slots: int, has_memory: bool = False) -> np.ndarray:
        """Episodes that add up to `slots`, or to the next whole episode in a sequential task.

        A task may score only the start of each, unless an agent or a wrapper `has_memory`.
        """
        checks.integer("slots", slots, 1, MAX_SLOTS)
        simulation = self.simulation.upcoming
        limits = [one._max_episode_steps for one in wrappers_of(self.env) if isinstance(one, gym.wrappers.TimeLimit)]
        if simulation.task.is_sequential:
            length = min([simulation.layout.horizon, *limits])
            return np.full(-(-slots // length), length)
        length = (None if has_memory else self.scoring.longest_episode) or min(limits, default=EPISODE_SLOTS)
        return np.diff(np.append(np.arange(0, slots, length), slots))
