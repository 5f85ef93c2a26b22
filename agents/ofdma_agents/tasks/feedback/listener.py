"""The base of the agents that remember acknowledgements. Their memory is the `state` that `predict` returns."""

import abc
import warnings
from typing import Any, NamedTuple

import numpy as np

from ofdma_agents.agent import Agent, Situation, situation_in
from ofdma_gym.kernels.model import MCS, POWER, SHARE, USER
from ofdma_gym.kernels.slots import NATS_PER_UNIT
from ofdma_gym.simulation.batch import Simulation


class Codewords(NamedTuple):
    """Those whose outcomes have just arrived, in a whole batch. Each array has an entry for each codeword."""

    row: np.ndarray  # of the batch, in increasing order
    subchannel: np.ndarray
    user: np.ndarray
    mcs: np.ndarray
    power: np.ndarray
    is_decoded: np.ndarray

    def of_row(self, row: int) -> "Codewords":
        start, end = np.searchsorted(self.row, (row, row + 1))
        return Codewords(*(field[start:end] for field in self))


def codewords_in(situation: Situation, simulation: Simulation) -> Codewords:
    state, layout = situation.state, simulation.layout
    sent = state["last_outcome"].nonzero()
    outcome, user, mcs = state["last_outcome"][sent], state["last_user"][sent], state["last_mcs"][sent]
    if (np.abs(outcome) != 1).any() or (np.abs(np.append(user, mcs) - 0.5) >= 0.5).any():
        raise ValueError("the observation's latest report is not one that the env gives: a baseline needs it unaltered")
    power = simulation.even_power * np.exp(NATS_PER_UNIT * state["last_power"][sent])
    user, mcs = (user * layout.n_users).astype(np.int64), (mcs * layout.n_mcs).astype(np.int64)
    return Codewords(sent[0], sent[1], user, mcs, power, outcome > 0)


def at_equal_power(users: np.ndarray, schemes: np.ndarray, power: float) -> np.ndarray:
    """Packed allocations that give each subchannel, whole and at this power, to one user with one MCS."""
    parts = np.zeros((*users.shape, 2, 4))
    parts[..., 0, USER], parts[..., 0, MCS], parts[..., 0, SHARE], parts[..., 0, POWER] = users, schemes, 1.0, power
    return parts


class Listener(Agent):
    """Pass each `state` that `predict` returns to the next call, as for a recurrent policy of Stable-Baselines3.

    It is a tuple of one array, with a row for each environment. A row starts afresh where `episode_start` is true, or
    where the observation is an episode's first. `predict` never writes into the state that it is given.
    """

    _is_under_way = False  # whether it has returned a state

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, Any]:
        observations, is_single = self._read_batch(observation)
        actions, memory = self._act_with(observations, state, episode_start)
        return actions[0] if is_single else actions, (memory,)

    def _act(self, observations: np.ndarray) -> np.ndarray:
        return self._act_with(observations, None, None)[0]

    def _act_with(self, observations: np.ndarray, state: Any, episode_start: Any) -> tuple[np.ndarray, np.ndarray]:
        situation = situation_in(self._simulation, observations)
        memory = self._recalled(state, self._starts(situation, episode_start))
        parts = self._allocate(situation, codewords_in(situation, self._simulation), memory)
        self._is_under_way = True
        return self._simulation.actions.encode(parts, situation.available, situation.slots_left), memory

    def _starts(self, situation: Situation, episode_start: Any) -> np.ndarray:
        starts = situation.slots_left == self._layout.horizon
        if episode_start is None:
            return starts
        if np.size(episode_start) not in (1, len(starts)):
            raise ValueError(f"episode_start needs an entry for each of {len(starts)} observations")
        return starts | np.ravel(episode_start).astype(bool)

    def _recalled(self, state: Any, starts: np.ndarray) -> np.ndarray:
        """A copy of the memory in `state`, with the rows that start an episode made anew."""
        if state is None and self._is_under_way and not starts.all():
            warnings.warn(
                "this agent was given no state in the middle of an episode, so it has forgotten every earlier outcome: "
                "call it as action, state = agent.predict(observation, state)",
                stacklevel=4,
            )
        if state is None or starts.all():
            return np.repeat(self._blank_memory()[None], len(starts), axis=0)
        shape = (len(starts), *self._memory_shape)
        if not (isinstance(state, tuple | list) and len(state) == 1 and np.shape(state[0]) == shape):
            raise ValueError(f"the state must be the one that predict last returned: a tuple of one {shape} array")
        memory = np.array(state[0])
        if not np.isfinite(memory).all():
            raise ValueError("the state holds NaN or infinity")
        if starts.any():
            memory[starts] = self._blank_memory()
        return memory

    @property
    @abc.abstractmethod
    def _memory_shape(self) -> tuple[int, ...]:
        """Of one environment's memory."""

    @abc.abstractmethod
    def _blank_memory(self) -> np.ndarray:
        """One environment's memory before any outcome has arrived."""

    @abc.abstractmethod
    def _allocate(self, situation: Situation, codewords: Codewords, memory: np.ndarray) -> np.ndarray:
        """Update the memory in place, and return packed allocations, (B, N, 2, 4)."""
