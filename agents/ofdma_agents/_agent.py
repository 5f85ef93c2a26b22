"""The base of the built-in agents."""

import abc
from typing import Any, NamedTuple, Protocol

import numpy as np

from ofdma_agents._batches import checked_threads, in_pieces
from ofdma_agents._envs import simulation_of
from ofdma_gym._kernels.model import POWER, SHARE, Model
from ofdma_gym._kernels.slots import NATS_PER_UNIT, OBSERVATION_LIMIT
from ofdma_gym.envs._observations import beliefs_in


class Predictor(Protocol):
    """Anything with Stable-Baselines3's `predict`."""

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]: ...


class Agent(abc.ABC):
    """Acts on one observation or on a batch, from nothing else but the environment's fixed settings."""

    def __init__(self, env: Any, seed: int = 0, threads: int = 1) -> None:
        self._simulation = simulation_of(env)
        self._layout = self._simulation.layout
        self._generator = np.random.default_rng(seed)
        self._threads = checked_threads(threads)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, Any]:
        if isinstance(observation, tuple) and observation and isinstance(observation[-1], dict):
            raise ValueError("predict takes the observation alone, not the (observation, info) that reset returns")
        observations, size = np.asarray(observation, np.float32), self._layout.size
        if observations.ndim not in (1, 2) or observations.shape[-1] != size or observations.size == 0:
            raise ValueError(f"the observation must have shape ({size},) or (batch, {size}), got {observations.shape}")
        if not -OBSERVATION_LIMIT <= observations.min() <= observations.max() <= OBSERVATION_LIMIT:
            raise ValueError("the observation holds NaN, or lies outside the observation space")
        actions = self._act(observations.reshape(-1, size))
        return actions[0] if observations.ndim == 1 else actions, state

    @abc.abstractmethod
    def _act(self, observations: np.ndarray) -> np.ndarray: ...


class Situation(NamedTuple):
    """What a batch of observations says."""

    model: Model
    available: np.ndarray  # (B,) the most that can be spent
    even_split: np.ndarray  # (B,) the slot's budget, or an even share of the energy that is left
    slots_left: np.ndarray  # (B,)
    served: np.ndarray  # (B, K) in the fair task: ε + each user's goodput so far ÷ the horizon


class Allocator(Agent):
    """An agent that reads the belief from the observation, and chooses an allocation."""

    def _act(self, observations: np.ndarray) -> np.ndarray:
        def act_on(piece: slice) -> np.ndarray:
            situation = self._read(observations[piece])
            parts = self._allocate(situation)
            spent = (parts[..., SHARE] * parts[..., POWER]).sum(axis=(1, 2))
            fraction = np.minimum(spent / np.maximum(situation.available, 1e-300), 1.0)
            return self._simulation.actions.encode(parts, fraction, situation.slots_left)

        return np.concatenate(in_pieces(act_on, len(observations), self._threads))

    def _read(self, observations: np.ndarray) -> Situation:
        simulation, layout = self._simulation, self._layout
        blocks = layout.split(observations)
        if (blocks.variance < 0).any() or (blocks.state < 0).any():
            raise ValueError("the observation holds a negative variance or state: an oracle needs it unnormalised")
        state = blocks.state.astype(np.float64)
        available = even_split = np.full(len(observations), simulation.prior.power)
        slots_left = np.maximum(np.rint(state[:, 0] * layout.horizon), 1) if layout.n_state else np.ones(len(state))
        if layout.task == "budget":
            available = available * layout.horizon * state[:, 1]
            even_split = available / slots_left
        served = simulation.settings.epsilon * np.exp(NATS_PER_UNIT * state[:, 1:])
        model = simulation.believing(*beliefs_in(blocks, simulation.even_power))
        return Situation(model, available, even_split, slots_left, served)

    @abc.abstractmethod
    def _allocate(self, situation: Situation) -> np.ndarray:
        """Packed allocations, (B, N, 2, 4)."""
