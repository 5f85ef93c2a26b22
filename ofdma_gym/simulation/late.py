"""Keep a task from telling the scheduler a slot's outcome before the acknowledgements do."""

import copy
from collections import deque

import numpy as np

from ofdma_gym.simulation.task import Outcome
from ofdma_gym.simulation.world import World


class LateOutcomes:
    """For one batch of episodes, in which a slot's outcome is heard `delay` − 1 steps after its own.

    Attributes:
        observed: the task as the scheduler knows it. If the real one's state follows the channel, this is a copy that
            is settled with what was acknowledged, once that is heard.
    """

    def __init__(self, world: World, delay: int) -> None:
        self._link, self._task, self._delay = world.link, world.task, delay
        self._outcomes: deque[tuple[np.ndarray, np.ndarray]] = deque()
        self._rewards: deque[np.ndarray] = deque()
        self.observed = world.task
        if world.task.follows_channel and world.task.fields():
            self.observed = copy.deepcopy(world.task, {id(world.settings): world.settings})

    def pass_on(self, parts: np.ndarray, decoded: np.ndarray) -> None:
        """Take this slot's outcome, and let the observed task have the one that arrives."""
        if self.observed is self._task:
            return
        self._outcomes.append((parts, decoded))
        if len(self._outcomes) == self._delay:
            parts, decoded = self._outcomes.popleft()
            heard = self._link.acknowledged(parts, decoded)
            self.observed.settle(Outcome(self._link.among_all_users(parts), heard, heard, decoded))
            self.observed.slots_left -= 1

    def due(self, reward: np.ndarray) -> np.ndarray:
        """Take this slot's sampled reward, and return what is paid now. The last slot pays all that is outstanding."""
        self._rewards.append(reward)
        if self._task.slots_left == 0:
            return np.sum(self._rewards, axis=0)
        return self._rewards.popleft() if len(self._rewards) == self._delay else np.zeros_like(reward)
