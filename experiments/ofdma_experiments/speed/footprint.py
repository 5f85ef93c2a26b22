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
from ofdma_experiments.speed.timing import DEFAULT_ID, Row, calls, duration, side_by_side, steps
from ofdma_gym import ENV_IDS, Slot

_FIRST_STEP = """
import gymnasium, ofdma_gym
env = gymnasium.make("OFDMA-SRA-v0")
env.reset(seed=0)
env.step(env.action_space.sample())
"""
_FIRST_USE = """
import gymnasium, ofdma_gym, ofdma_agents
env = gymnasium.make("OFDMA-SRA-v0")
env.step(ofdma_agents.make_agent("dsra", env).predict(env.reset(seed=0)[0])[0])
"""


def _episode(env_id: str, seed: int) -> list[Slot]:
    env: Any = gym.make(env_id).unwrapped
    env.reset(seed=seed)
    slots = []
    for _ in range(100):
        slots.append(env.slot)
        env.step(np.zeros(env.action_space.shape))
    return slots


def others(rounds: int) -> list[Row]:
    budget, fair = (
        [_episode(f"OFDMA-SRA-{task}-v0", seed) for seed in range(2 * rounds)] for task in ("Budget", "Fair")
    )
    plans = side_by_side(
        1, calls(lambda slots: budget_plan(slots, slots[0].power), budget, max), calls(fair_plan, fair, max)
    )
    frames = []
    for env_id in ENV_IDS:
        env = gym.make(env_id, render_mode="rgb_array")
        env.reset(seed=0)
        env.step(env.action_space.sample())
        frames.append(np.median(side_by_side(rounds, calls(lambda one: one.render(), [env]))))
    return [
        Row("Budget bound and plan, slowest episode", duration(plans[0, 0])),
        Row("Fair bound and plan, slowest episode", duration(plans[1, 0])),
        Row("`rgb_array` frame, slowest ID", duration(float(max(frames)))),
    ]


def long_run(rounds: int) -> list[Row]:
    import psutil

    process, run = psutil.Process(), steps(gym.make(DEFAULT_ID), 50_000)
    run()
    before = process.memory_info().rss
    for _ in range(20):
        run()
    grown = (process.memory_info().rss - before) / 1e6
    return [Row("resident memory, a million steps later", f"{grown:+.1f} MB")]


def start_up(rounds: int) -> list[Row]:
    def timed(code: str, cache: str) -> float:
        began, variables = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": cache}
        subprocess.run([sys.executable, "-c", code], env=variables, check=True, capture_output=True)
        return time.perf_counter() - began

    with tempfile.TemporaryDirectory() as one, tempfile.TemporaryDirectory() as other:
        seconds = [timed(_FIRST_STEP, one), *(timed(_FIRST_USE, other) for _ in range(4))]
    return [
        Row("first process: import and step", duration(seconds[0])),
        Row("first process: import, step and oracle", duration(seconds[1])),
        Row("a later process", duration(float(np.median(seconds[2:])))),
    ]
