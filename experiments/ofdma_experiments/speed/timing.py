"""Time things side by side, and the work that is timed."""

import sys
import time
from collections.abc import Callable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from ofdma_gym import Slot

DEFAULT_ID, CQI_ID = "OFDMA-SRA-v0", "OFDMA-SRA-5G-CQI-v0"
NR_IDS = ("OFDMA-SRA-5G-v0", CQI_ID, "OFDMA-SRA-5G-XR-v0")
Timed = Callable[[], float]  # does some work, and returns the seconds that one unit of it took
# CPU time leaves out the waits for other processes. Windows counts it too coarsely.
clock = time.perf_counter if sys.platform == "win32" else time.process_time


def side_by_side(rounds: int, *timed: Timed) -> np.ndarray:
    """Seconds as (things, rounds). They take turns, so a busy moment of the machine slows them all alike."""
    for warm_up in timed:
        warm_up()
    return np.array([[one() for one in timed] for _ in range(rounds)]).T


def slots_of(count: int, env_id: str = DEFAULT_ID, **keywords: Any) -> list[Slot]:
    """The first slot of each of `count` episodes."""
    env: Any = gym.make(env_id, **keywords).unwrapped
    slots = []
    for seed in range(count):
        env.reset(seed=seed)
        slots.append(env.slot)
    return slots


def calls(
    function: Callable[[Any], Any],
    inputs: Sequence[Any],
    average: Callable[..., Any] = np.mean,
    clock: Callable[[], float] = clock,
) -> Timed:
    def timed() -> float:
        seconds = []
        for one in inputs:
            began = clock()
            function(one)
            seconds.append(clock() - began)
        return float(average(seconds))

    return timed


def steps(env: Any, count: int) -> Timed:
    """Seconds a slot, under random actions that are drawn beforehand. Resets count as time, but not as slots."""
    env.action_space.seed(0)
    env.reset(seed=0)
    actions, n_envs = [env.action_space.sample() for _ in range(10)], getattr(env, "num_envs", 0)

    def timed() -> float:
        began = clock()
        for step in range(count):
            _, _, terminated, truncated, _ = env.step(actions[step % 10])
            if (terminated[0] or truncated[0]) if n_envs else (terminated or truncated):
                env.reset()
        return (clock() - began) / (count * max(n_envs, 1))

    return timed


def episode(env: Any, agent: Any) -> Timed:
    """Seconds for a step of all the envs and the agent's decision, over one episode and its reset."""
    env.reset(seed=0)
    horizon = env.unwrapped.horizon

    def timed() -> float:
        began, state = clock(), None
        observation, _ = env.reset()
        for _ in range(horizon):
            action, state = agent.predict(observation, state)
            observation = env.step(action)[0]
        return (clock() - began) / horizon

    return timed
