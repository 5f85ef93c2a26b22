"""The base of the agents that remember what they have heard. Their memory is the `state` that `predict` returns."""

import abc
import warnings
from typing import Any

import numpy as np

from ofdma_agents.base.agent import Agent, Situation, situation_in
from ofdma_agents.csi.tracking import Tracker


class Listener(Agent):
    """Pass each `state` that `predict` returns to the next call, as for a recurrent policy of Stable-Baselines3.

    It is a tuple of one array, with a row for each environment. A row starts afresh where `episode_start` is true, or
    where the observation is an episode's first. `predict` never writes into the state that it is given.
    """

    tracker: Tracker  # whose memory is the agent's, unless a subclass keeps one of its own
    _is_under_way = False  # whether it has returned a state

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, Any]:
        observations, is_single = self._read_batch(observation)
        actions, memory = self._act_with(observations, state, episode_start)
        return actions[0] if is_single else actions, state if self._memory_shape is None else (memory,)

    def _act(self, observations: np.ndarray) -> np.ndarray:
        return self._act_with(observations, None, None)[0]

    def _act_with(self, observations: np.ndarray, state: Any, episode_start: Any) -> tuple[np.ndarray, np.ndarray]:
        situation = situation_in(self._simulation, observations)
        memory = np.empty(0)
        if self._memory_shape is not None:
            memory = self._recalled(state, self._starts(situation, episode_start), self._memory_shape)
        parts = self._allocate(situation, memory)
        self._is_under_way = True
        return self._simulation.actions.encode(parts, situation.available, situation.slots_left), memory

    def _starts(self, situation: Situation, episode_start: Any) -> np.ndarray:
        starts = situation.slots_left == self._layout.horizon
        if episode_start is None:
            return starts
        if np.size(episode_start) not in (1, len(starts)):
            raise ValueError(f"episode_start needs an entry for each of {len(starts)} observations")
        return starts | np.ravel(episode_start).astype(bool)

    def _recalled(self, state: Any, starts: np.ndarray, row_shape: tuple[int, ...]) -> np.ndarray:
        """A copy of the memory in `state`, with the rows that start an episode made anew."""
        n_starts = np.count_nonzero(starts)
        if state is None and self._is_under_way and n_starts < len(starts):
            warnings.warn(
                "this agent was given no state in the middle of an episode, so it has forgotten every earlier outcome: "
                "call it as action, state = agent.predict(observation, state)",
                stacklevel=4,
            )
        if state is None or n_starts == len(starts):
            return np.repeat(self._blank_memory()[None], len(starts), axis=0)
        shape = (len(starts), *row_shape)
        if not (isinstance(state, tuple | list) and len(state) == 1 and np.shape(state[0]) == shape):
            raise ValueError(f"the state must be the one that predict last returned: a tuple of one {shape} array")
        memory = np.array(state[0])
        if not np.isfinite(memory).all():
            raise ValueError("the state holds NaN or infinity")
        if n_starts:
            memory[starts] = self._blank_memory()
        return memory

    @property
    def _memory_shape(self) -> tuple[int, ...] | None:
        """Of one environment's memory. If it needs none, `predict` passes `state` through."""
        return self.tracker.memory_shape

    def _blank_memory(self) -> np.ndarray:
        """One environment's memory before any outcome has arrived."""
        return self.tracker.blank_memory()

    @abc.abstractmethod
    def _allocate(self, situation: Situation, memory: np.ndarray) -> np.ndarray:
        """Update the memory in place, and return packed allocations, (B, N, 2, 4)."""
