"""Play episodes, and add up what was earned in each."""

import time
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from ofdma_agents._agent import Predictor
from ofdma_agents._envs import simulation_of
from ofdma_gym._kernels.slots import earnings
from ofdma_gym._slot import goodput_model
from ofdma_gym.envs._simulation import Simulation


class Tally:
    """Sums over the slots of each episode, per subchannel. They come from the simulation, whatever its reward mode."""

    def __init__(self, n_episodes: int, n_users: int) -> None:
        self.utility = np.zeros(n_episodes)
        self.goodput_by_user = np.zeros((n_episodes, n_users))
        self.realized_goodput = np.zeros(n_episodes)
        self.seconds, self.decisions = 0.0, 0

    def add(self, episodes: slice, simulation: Simulation, counted: np.ndarray) -> None:
        """Count the slot that was just played, in those of the simulation's environments where `counted` is true."""
        played, scale = simulation.last_played, counted / simulation.layout.n_subchannels
        self.utility[episodes] += played.expected * counted
        self.goodput_by_user[episodes] += earnings(goodput_model(played.model), played.parts) * scale[:, None]
        truth = goodput_model(simulation.knowing(played.channel))
        self.realized_goodput[episodes] += earnings(truth, played.parts).sum(axis=1) * scale

    def timed(self, agent: Predictor, observation: Any, state: Any, starts: np.ndarray) -> tuple[Any, Any]:
        began = time.perf_counter()
        result = agent.predict(observation, state=state, episode_start=starts, deterministic=True)
        self.seconds += time.perf_counter() - began
        self.decisions += len(starts)
        if not isinstance(result, tuple) or len(result) != 2:
            raise ValueError(f"an agent's predict must return (action, state), got {type(result).__name__}")
        return result


def play_together(
    agent: Predictor, simulation: Simulation, seeds: Sequence[int], lengths: np.ndarray, tally: Tally, episodes: slice
) -> None:
    """All the episodes as one batch."""
    simulation.reset([np.random.default_rng(seed) for seed in seeds])
    state = agent.predict(simulation.observe()[:1])[1]  # compiling is no part of a decision's time
    for slot in range(lengths.max()):
        actions, state = tally.timed(agent, simulation.observe(), state, np.full(len(seeds), slot == 0))
        simulation.step(simulation.actions.checked(actions, (len(seeds),)))
        tally.add(episodes, simulation, slot < lengths)


def play_in_turn(agent: Predictor, env: gym.Env, seeds: Sequence[int], lengths: np.ndarray, tally: Tally) -> None:
    """One episode after another in `env` itself, through its wrappers, since a user's agent may depend on both."""
    simulation = simulation_of(env)
    for episode, (seed, length) in enumerate(zip(seeds, lengths, strict=True)):
        (observation, _), state = env.reset(seed=seed), None
        for slot in range(length):
            action, state = tally.timed(agent, observation, state, np.array([slot == 0]))
            observation = env.step(action)[0]
            if simulation.n_played != slot + 1:
                raise ValueError(
                    "scoring needs one slot a step, but the agent or a wrapper also stepped or reset the env"
                )
            tally.add(slice(episode, episode + 1), simulation, np.ones(1, bool))
