"""How time and memory grow with the numbers of envs, subchannels, users and packets."""

import math
import tempfile
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from ofdma_agents.solvers import csra
from ofdma_experiments.speed.timing import DEFAULT_ID, Row, Timed, calls, duration, side_by_side, slots_of, steps
from ofdma_gym.files.packets import read_packets


class _Size(NamedTuple):
    n_envs: int = 256
    n_subchannels: int = 64
    n_users: int = 16


_PAIRS = (
    (_Size(), _Size(n_envs=2560)),
    (_Size(n_envs=1024), _Size(n_envs=10240)),
    (_Size(), _Size(n_subchannels=640)),
    (_Size(), _Size(n_users=160)),
    (_Size(), _Size(n_subchannels=273, n_users=64)),
)
_TURNS, _STEPS = 10, 10  # turns in a round, and steps in a turn: a round is a whole episode, with its reset


def _peak_bytes(work: Callable[[], Any]) -> int:
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _stepping(size: _Size, count: int) -> Timed:
    return steps(gym.make_vec(DEFAULT_ID, size.n_envs, n_subchannels=size.n_subchannels, n_users=size.n_users), count)


def _row(what: str, seconds: np.ndarray, memory: list[int], growth: float) -> Row:
    """`seconds` is (2, rounds) and `memory` is (2,), with the smaller size first."""
    slower, larger = float(np.median(seconds[1] / seconds[0])), memory[1] / memory[0]
    against = f"{slower:.1f}× the time and {larger:.1f}× the memory, for {growth:.3g}× the size"
    return Row(what, f"{duration(seconds[1])}, {memory[1] / 1e6:.3g} MB", against)


def _step_row(rounds: int, small: _Size, large: _Size, growth: float) -> Row:
    # The smaller size takes more steps in a turn, so that it too runs for long enough to keep its cache warm.
    turns = side_by_side(rounds * _TURNS, _stepping(small, _STEPS * round(growth)), _stepping(large, _STEPS))
    seconds = turns.reshape(2, rounds, _TURNS).mean(axis=2) * [[small.n_envs], [large.n_envs]]
    memory = [_peak_bytes(lambda: _stepping(small, 3)()), _peak_bytes(lambda: _stepping(large, 3)())]
    what = f"step, {large.n_envs:,} envs of {large.n_subchannels} × {large.n_users}"
    return _row(what + (f", against {small.n_envs:,}" if small.n_envs < large.n_envs else ""), seconds, memory, growth)


def _solver_row(rounds: int, small: _Size, large: _Size, growth: float) -> Row:
    slots = (slots_of(20, n_subchannels=size.n_subchannels, n_users=size.n_users) for size in (small, large))
    both = [calls(csra, some) for some in slots]
    seconds = side_by_side(rounds, *both)
    return _row(f"`csra`, {large.n_subchannels} × {large.n_users}", seconds, [*map(_peak_bytes, both)], growth)


def packet_traces(rounds: int, count: int = 10**6) -> list[Row]:
    generator, both = np.random.default_rng(0), []
    with tempfile.TemporaryDirectory() as folder:
        for size in (count // 10, count):
            columns = np.cumsum(generator.exponential(1e-3, size)), generator.integers(60, 1500, size)
            np.savetxt(file := Path(folder, f"{size}.csv"), np.column_stack(columns), "%.6f,%d")
            both.append(calls(read_packets, [file]))
        return [_row(f"reading {count:,} packets", side_by_side(rounds, *both), [*map(_peak_bytes, both)], 10)]


def scaling(rounds: int) -> list[Row]:
    rows = []
    for small, large in _PAIRS:
        growth = math.prod(large) / math.prod(small)
        rows.append(_step_row((rounds + 1) // 2, small, large, growth))
        if small.n_envs == large.n_envs:
            rows.append(_solver_row(rounds, small, large, growth))
    return rows
