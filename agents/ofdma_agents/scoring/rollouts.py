"""Play episodes."""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from ofdma_agents.base.agent import Predictor
from ofdma_agents.base.envs import has_ended, is_parallel
from ofdma_gym.simulation.loop import Simulation
from ofdma_gym.simulation.played import Streams


class Decision(NamedTuple):
    seconds: float  # that the agent took
    has_memory: bool  # whether it returned a state


def rollout(
    agent: Predictor, observation: Any, step: Callable[[Any], Any], n_envs: int, n_slots: int
) -> Iterator[Decision]:
    """Act for `n_slots` from an episode's first observation. `step` takes an action, and gives the next observation."""
    state = None
    for slot in range(n_slots):
        starts = np.full(n_envs, slot == 0)
        began = time.perf_counter()
        result = agent.predict(observation, state=state, episode_start=starts, deterministic=True)
        seconds = time.perf_counter() - began
        if not isinstance(result, tuple) or len(result) != 2:
            raise ValueError(f"an agent's predict must return (action, state), got {type(result).__name__}")
        action, state = result
        observation = step(action)
        yield Decision(seconds, state is not None)


def batch_rollout(agent: Predictor, batch: Simulation, streams: Sequence[Streams], n_slots: int) -> Iterator[Decision]:
    """Many episodes at once, on the bare simulation."""

    def step(actions: Any) -> np.ndarray:
        batch.step(batch.actions.checked(actions, (len(streams),)))
        return batch.observe()

    batch.start(streams)
    agent.predict(batch.observe()[:1])  # compiling is no part of a decision's time
    return rollout(agent, batch.observe(), step, len(streams), n_slots)


def begin_episode(env: Any, simulation: Simulation, seed: int, n_slots: int) -> Any:
    """Reset `env` through its wrappers, and return the observation."""
    before = simulation.streams
    observation, _ = env.reset(seed=seed)
    if simulation.streams is before or simulation.n_played:
        raise ValueError("scoring needs each reset to start a new episode at its first slot: score without the wrapper")
    if simulation.task.is_sequential and simulation.layout.horizon < n_slots:
        raise ValueError("scoring needs episodes of one length, but a wrapper shortened the horizon: score without it")
    return observation


def env_rollout(
    agent: Predictor, env: Any, simulation: Simulation, observation: Any, n_slots: int
) -> Iterator[Decision]:
    """One episode in `env` itself, through its wrappers. Each step must play exactly one slot of that episode."""
    streams, n_steps = simulation.streams, 0

    def step(action: Any) -> Any:
        nonlocal n_steps
        if is_parallel(env):
            for cell, own in action.items():
                _refuse_indices(own, env.action_space(cell))
        else:
            _refuse_indices(action, env.action_space)
        observation, _, terminated, truncated, _ = env.step(action)
        n_steps += 1
        if simulation.n_played != n_steps or simulation.streams is not streams:
            raise ValueError(
                "scoring needs one slot a step, but the agent or a wrapper also stepped or reset the env. To repeat "
                "actions, repeat them inside the agent."
            )
        if has_ended(terminated, truncated) and n_steps < n_slots:
            raise ValueError(
                f"a wrapper ended an episode after {n_steps} of its {n_slots} slots. Scoring needs episodes of one "
                "length: set it with max_episode_steps or Gymnasium's TimeLimit."
            )
        return observation

    return rollout(agent, observation, step, 1, n_slots)


def _refuse_indices(action: Any, space: spaces.Space) -> None:
    """A Box would clip a multidiscrete action's indices to 1, and play something that the agent never meant."""
    is_whole = isinstance(action, np.ndarray) and action.dtype.kind in "iu"
    if is_whole and isinstance(space, spaces.Box) and action.shape == space.shape and (action > space.high).any():
        raise ValueError("the agent's actions are indices, but the env takes a Box: use action_mode='multidiscrete'")
