"""The base of the built-in agents."""

import abc
import copy
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from gymnasium import spaces

from ofdma_agents.base.envs import simulation_of
from ofdma_agents.solvers.batches import checked_threads, in_pieces
from ofdma_gym.kernels.model import Model
from ofdma_gym.kernels.slots import OBSERVATION_LIMIT
from ofdma_gym.simulation.loop import Simulation
from ofdma_gym.simulation.observations import beliefs_in
from ofdma_gym.simulation.settings import Settings


class Predictor(Protocol):
    """Anything with Stable-Baselines3's `predict`."""

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]: ...


class Agent(abc.ABC):
    """Acts on one observation or on a batch, from nothing else but the environment's settings."""

    note = ""  # what a score table must say of it, such as knowledge that a scheduler would not have
    is_learned = False  # a policy is scored through the env's wrappers, while other agents are bare references
    has_tuned_constants = False  # of its own, which were chosen on training seeds
    has_textbook_form = False  # whether it is a classic rule, which `as_textbook` rids of all tuning
    is_textbook = False
    _prepared_for: Settings | None = None

    def __init__(self, env: Any, seed: int = 0, threads: int = 1) -> None:
        self._simulation = simulation_of(env)
        self._layout = self._simulation.layout
        self._generator = np.random.default_rng(seed)
        self._threads = checked_threads(threads)
        self._prepared_for = self._simulation.settings
        self._prepare()

    @classmethod
    def suits(cls, simulation: Simulation) -> bool:
        """Whether it can act there, given that the link, the CSI or the task names it. This is internal."""
        return True

    @classmethod
    def is_tuned(cls, simulation: Simulation) -> bool:
        """Whether it rests on tuned constants there. This is internal."""
        return cls.has_tuned_constants

    def as_textbook(self) -> Self:
        """Itself, from now on with the textbook's constants in place of all tuned ones. This is internal."""
        self.is_textbook = True
        self._prepare()
        return self

    @property
    def simulation(self) -> Simulation:
        """The one whose settings it follows. This is internal."""
        return self._simulation

    def following(self, simulation: Simulation) -> Self:
        """Itself, or a copy if it has other settings than this simulation. This is internal."""
        if simulation.settings.is_same_as(self._simulation.settings):
            return self
        return copy.deepcopy(self, {id(self._simulation): simulation})

    def _prepare(self) -> None:  # noqa: B027
        """Work out what depends on the settings. This runs again when a curriculum has changed them."""

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, Any]:
        observations, is_single = self._read_batch(observation)
        actions = self._act(observations)
        return actions[0] if is_single else actions, state

    def _read_batch(self, observation: Any) -> tuple[np.ndarray, bool]:
        """Checked observations as (B, size), and whether one was given with no batch axis."""
        if self._prepared_for is not self._simulation.settings:
            self._prepared_for, self._layout = self._simulation.settings, self._simulation.layout
            self._prepare()
        if isinstance(observation, tuple) and observation and isinstance(observation[-1], dict):
            raise ValueError("predict takes the observation alone, not the (observation, info) that reset returns")
        observations, size = np.asarray(observation, np.float32), self._layout.size
        if observations.ndim not in (1, 2) or observations.shape[-1] != size or observations.size == 0:
            hint = ". Of a parallel env, pass env.state()" if "interference" in self._layout.field_shapes else ""
            raise ValueError(
                f"the observation must have shape ({size},) or (batch, {size}), got {observations.shape}{hint}"
            )
        if not np.abs(observations).max() <= OBSERVATION_LIMIT:
            raise ValueError("the observation holds NaN, or lies outside the observation space")
        return observations.reshape(-1, size), observations.ndim == 1

    @abc.abstractmethod
    def _act(self, observations: np.ndarray) -> np.ndarray: ...


class Situation(NamedTuple):
    """What a batch of observations says."""

    model: Model
    available: np.ndarray  # (B,) the most that can be spent
    even_split: np.ndarray  # (B,) the slot's budget, or an even share of the energy that is left
    slots_left: np.ndarray  # (B,)
    state: dict[str, np.ndarray]  # the observed fields, by name


def situation_in(simulation: Simulation, observations: np.ndarray) -> Situation:
    layout, batch = simulation.layout, len(observations)
    blocks = layout.split(observations)
    state = layout.fields_in(blocks.state.astype(np.float64))
    available = simulation.task.available_in(state, batch)
    time_left = state["time_left"] if "time_left" in state else np.zeros(batch)
    if np.concatenate([blocks.variance, available, time_left], axis=None).min() < 0:
        raise ValueError("the observation holds a negative variance or state: an oracle needs it unnormalised")
    slots_left = np.maximum(np.rint(time_left * layout.horizon), 1)
    model = simulation.link.believing(*beliefs_in(blocks, simulation.link.even_power))
    return Situation(model, available, available / slots_left if layout.spends else available, slots_left, state)


class Allocator(Agent):
    """An agent that reads the belief from the observation, and chooses an allocation."""

    def _act(self, observations: np.ndarray) -> np.ndarray:
        def act_on(piece: slice) -> np.ndarray:
            situation = situation_in(self._simulation, observations[piece])
            return self._simulation.actions.encode(self._allocate(situation), situation.available, situation.slots_left)

        return np.concatenate(in_pieces(act_on, len(observations), self._threads))

    @abc.abstractmethod
    def _allocate(self, situation: Situation) -> np.ndarray:
        """Packed allocations, (B, N, 2, 4)."""


class Random(Agent):
    """Uniform over the action space."""

    def _act(self, observations: np.ndarray) -> np.ndarray:
        space = self._simulation.actions.space()
        if isinstance(space, spaces.MultiDiscrete):
            return self._generator.integers(space.nvec, size=(len(observations), len(space.nvec)))
        return self._generator.uniform(-1, 1, (len(observations), *(space.shape or ()))).astype(np.float32)
