"""How long the slower things take, and whether memory stays flat."""

import os
import subprocess
import sys
import tempfile
import time
from typing import Any

import gymnasium as gym
import numpy as np

from ofdma_agents.solvers import budget_plan, fair_plan
from ofdma_experiments.speed.rows import Row, alone
from ofdma_experiments.speed.timing import CQI_ID, DEFAULT_ID, calls, side_by_side, steps
from ofdma_gym import ENV_IDS, Slot

_FIRST_USE = """
import sys, gymnasium, ofdma_gym, ofdma_agents
env = gymnasium.make(sys.argv[1])
agent, observation, state = ofdma_agents.make_agent(sys.argv[2], env), env.reset(seed=0)[0], None
for _ in range(20):
    action, state = agent.predict(observation, state)
    observation = env.step(action)[0]
"""


def _episode(env_id: str, seed: int) -> list[Slot]:
    env: Any = gym.make(env_id).unwrapped
    env.reset(seed=seed)
    slots = []
    for _ in range(100):
        slots.append(env.slot)
        env.step(np.zeros(env.action_space.shape))
    return slots


def plans(rounds: int) -> list[Row]:
    budget, fair = (
        [_episode(f"OFDMA-SRA-{task}-v0", seed) for seed in range(2 * rounds)] for task in ("Budget", "Fair")
    )
    seconds = side_by_side(
        1, calls(lambda slots: budget_plan(slots, slots[0].power), budget, max), calls(fair_plan, fair, max)
    )
    return [
        alone("Budget bound and plan, slowest episode", seconds[0]),
        alone("Fair bound and plan, slowest episode", seconds[1]),
    ]


def frames(rounds: int) -> list[Row]:
    seconds = []
    for env_id in ENV_IDS:
        env = gym.make(env_id, render_mode="rgb_array")
        env.reset(seed=0)
        env.step(env.action_space.sample())
        seconds.append(np.median(side_by_side(rounds, calls(lambda one: one.render(), [env]))))
    return [alone("`rgb_array` frame, slowest ID", [max(seconds)])]


def long_run(rounds: int) -> list[Row]:
    import psutil

    process, run = psutil.Process(), steps(gym.make(DEFAULT_ID), 50_000)
    run()
    before = process.memory_info().rss
    for _ in range(5):
        run()
    return [alone("growth of resident memory in 250,000 steps", [process.memory_info().rss - before], "B")]


def start_up(rounds: int) -> list[Row]:
    def timed(cache: str, *arguments: str) -> float:
        began, variables = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": cache}
        subprocess.run([sys.executable, "-c", _FIRST_USE, *arguments], env=variables, check=True, capture_output=True)
        return time.perf_counter() - began

    rows = []
    for env_id, agent, target in ((DEFAULT_ID, "dsra", None), (CQI_ID, "proportional-fair", 30.0)):
        with tempfile.TemporaryDirectory() as cache:
            rows.append(alone(f"{env_id} with `{agent}`, first process", [timed(cache, env_id, agent)], target=target))
            rows.append(alone(f"{env_id} with `{agent}`, a later process", [timed(cache, env_id, agent)]))
    return rows
