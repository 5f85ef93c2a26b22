"""Play episodes."""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ofdma_agents.agent import Predictor
from ofdma_agents.scoring.tally import Tally
from ofdma_gym.simulation.batch import Simulation, Streams


def rollout(
    agent: Predictor, observation: Any, step: Callable[[Any], Any], n_envs: int, n_slots: int
) -> Iterator[float]:
    """Act for `n_slots` from an episode's first observation. `step` takes an action, and gives the next observation.

    After each slot this yields the seconds that the agent took to decide.
    """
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
        yield seconds


def play_together(
    agent: Predictor, batch: Simulation, streams: Sequence[Streams], lengths: np.ndarray, tally: Tally, episodes: slice
) -> None:
    """All the episodes at once, on the bare simulation."""

    def step(actions: Any) -> np.ndarray:
        batch.step(batch.actions.checked(actions, (len(streams),)))
        return batch.observe()

    batch.start(streams)
    agent.predict(batch.observe()[:1])  # compiling is no part of a decision's time
    for slot, seconds in enumerate(rollout(agent, batch.observe(), step, len(streams), lengths.max())):
        tally.add(episodes, batch, slot < lengths)
        tally.seconds += seconds
        tally.decisions += len(streams)


def play_in_turn(
    agent: Predictor, env: Any, simulation: Simulation, seeds: Sequence[int], lengths: np.ndarray, tally: Tally
) -> None:
    """One episode after another in `env` itself, through its wrappers, since a user's agent may depend on both."""
    for episode, (seed, length) in enumerate(zip(seeds, lengths, strict=True)):
        observation, _ = env.reset(seed=seed)
        for slot, seconds in enumerate(rollout(agent, observation, lambda action: env.step(action)[0], 1, length)):
            if simulation.n_played != slot + 1:
                raise ValueError(
                    "scoring needs one slot a step, but the agent or a wrapper also stepped or reset the env"
                )
            tally.add(slice(episode, episode + 1), simulation, np.ones(1, bool))
            tally.seconds += seconds
            tally.decisions += 1
