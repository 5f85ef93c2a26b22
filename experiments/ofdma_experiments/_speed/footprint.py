"""How time and memory grow, and how long the slower things take."""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from ofdma_agents.solvers import budget_plan, csra, fair_plan
from ofdma_experiments._speed.timing import DEFAULT_ID, Row, calls, duration, side_by_side, slots_of, steps
from ofdma_gym import ENV_IDS, Slot

_SIZES = ((256, 64, 16), (2560, 64, 16), (256, 640, 16), (256, 64, 160), (256, 273, 64))  # envs, subchannels, users
_FIRST_USE = """
import gymnasium, ofdma_gym, ofdma_agents
env = gymnasium.make("OFDMA-SRA-v0")
env.step(ofdma_agents.make_agent("dsra", env).predict(env.reset(seed=0)[0])[0])
"""


def _under(what: str, seconds: float, limit: float) -> Row:
    return Row(what, duration(seconds), "", f"< {duration(limit)}", bool(seconds < limit))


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
        _under("Budget bound and plan, slowest episode", plans[0, 0], 2),
        _under("Fair bound and plan, slowest episode", plans[1, 0], 2),
        _under("`rgb_array` frame, slowest ID", float(max(frames)), 0.05),
    ]


def _peak_bytes(work: Callable[[], Any]) -> int:
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _costs(rounds: int, n_envs: int, n_subchannels: int, n_users: int) -> np.ndarray:
    """The time and the peak memory of a vector step, and then of one `csra` call."""
    sizes: dict[str, Any] = {"n_subchannels": n_subchannels, "n_users": n_users}
    stepping, solving = steps(gym.make_vec(DEFAULT_ID, n_envs, **sizes), 10), calls(csra, slots_of(20, **sizes))
    step, solve = np.median(side_by_side(rounds, stepping, solving), axis=1)
    memory = _peak_bytes(lambda: steps(gym.make_vec(DEFAULT_ID, n_envs, **sizes), 3)())
    return np.array([step * n_envs, memory, solve, _peak_bytes(solving)])


def scaling(rounds: int) -> list[Row]:
    base, rows = _costs(rounds, *_SIZES[0]), []
    for size in _SIZES[1:]:
        costs, growth = _costs(rounds, *size), np.prod(size) / np.prod(_SIZES[0])
        ratios = costs / base
        for what, i in [("step", 0)] + [("`csra`", 2)] * (size[0] == _SIZES[0][0]):
            rows.append(
                Row(
                    f"{what}, {f'{size[0]} envs of ' if i == 0 else ''}{size[1]} × {size[2]}",
                    f"{duration(costs[i])}, {costs[i + 1] / 1e6:.3g} MB",
                    f"{ratios[i]:.1f}× the time and {ratios[i + 1]:.1f}× the memory",
                    f"≤ {growth:.1f}×",
                    bool(ratios[i : i + 2].round(1).max() <= round(growth, 1)),
                )
            )
    return rows


def long_run(rounds: int) -> list[Row]:
    import psutil

    process, run = psutil.Process(), steps(gym.make(DEFAULT_ID), 50_000)
    run()
    before = process.memory_info().rss
    for _ in range(20):
        run()
    grown = (process.memory_info().rss - before) / 1e6
    return [Row("resident memory, a million steps later", f"{grown:+.1f} MB", "", "< 1 MB", grown < 1)]


def start_up(rounds: int) -> list[Row]:
    with tempfile.TemporaryDirectory() as cache:
        seconds = []
        for _ in range(4):
            began = time.perf_counter()
            subprocess.run([sys.executable, "-c", _FIRST_USE], env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True)
            seconds.append(time.perf_counter() - began)
    return [
        _under("first process: import, step and oracle", seconds[0], 30),
        _under("a later process", float(np.median(seconds[1:])), 2),
    ]
