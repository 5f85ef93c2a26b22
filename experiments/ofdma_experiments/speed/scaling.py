"""How time and memory grow with the numbers of envs, subchannels, users and packets."""

import functools
import tempfile
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from ofdma_agents.solvers import csra
from ofdma_experiments.speed.rows import Row, beside
from ofdma_experiments.speed.tasks import proving
from ofdma_experiments.speed.timing import DEFAULT_ID, NR_IDS, Timed, calls, side_by_side, slots_of, steps
from ofdma_gym.files.packets import read_packets

_PAPER_SIZES = {"num_envs": 256, "n_subchannels": 64, "n_users": 16}
_NR_SIZES = {"num_envs": 24, "n_users": 8, "horizon": 30}
_PAPER_STEPS, _PROVEN_SLOTS = 20, 4


def _peak_bytes(prepare: Callable[[], Timed]) -> int:
    tracemalloc.start()
    try:
        timed = prepare()
        tracemalloc.reset_peak()  # making a vector env asks for a large block that it never touches
        timed()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _growth(rounds: int, what: str, prepare: Callable[..., Timed], sizes: dict[str, int], name: str) -> list[Row]:
    """Time and memory with the size of this name ten times as large."""
    both = [functools.partial(prepare, **sizes | {name: factor * sizes[name]}) for factor in (10, 1)]
    large, small = side_by_side(rounds, *(one() for one in both))
    what, against = f"{what}, `{name}`={10 * sizes[name]:,}", f"at {sizes[name]:,}"
    most, least = ([_peak_bytes(one)] for one in both)
    return [beside(f"{what}: time", large, against, small), beside(f"{what}: memory", most, against, least, "B")]


def _batch(env_id: str, num_envs: int, **keywords: int) -> Timed:
    """Seconds for one episode of all the envs, if it has a horizon, and else for one step."""
    horizon = keywords.get("horizon")
    timed = steps(gym.make_vec(env_id, num_envs, **keywords), horizon or _PAPER_STEPS)  # type: ignore[arg-type]
    return lambda: timed() * num_envs * (horizon or 1)


def _solving(**keywords: Any) -> Timed:
    return calls(csra, slots_of(20, **keywords))


def scaling(rounds: int) -> list[Row]:
    rows, slot = [], {name: size for name, size in _PAPER_SIZES.items() if name != "num_envs"}
    for name in _PAPER_SIZES:
        rows += _growth(rounds, "v0, a step", functools.partial(_batch, DEFAULT_ID), _PAPER_SIZES, name)
    for name in slot:
        rows += _growth(rounds, "`csra`", _solving, slot, name)
    return rows


def nr_scaling(rounds: int) -> list[Row]:
    rows = []
    for env_id in NR_IDS:
        what = f"{env_id.removeprefix('OFDMA-SRA-').removesuffix('-v0')}, an episode"
        for name in _NR_SIZES:
            rows += _growth(rounds, what, functools.partial(_batch, env_id), _NR_SIZES, name)
    bound = functools.partial(proving, _PROVEN_SLOTS)
    return rows + _growth(rounds, "the NR link's bound", bound, {"n_users": _NR_SIZES["n_users"]}, "n_users")


def packet_traces(rounds: int, count: int = 30_000) -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:

        @functools.cache
        def reading(packets: int) -> Timed:
            generator = np.random.default_rng(0)
            columns = np.cumsum(generator.exponential(1e-3, packets)), generator.integers(60, 1500, packets)
            np.savetxt(file := Path(folder, f"{packets}.csv"), np.column_stack(columns), "%.6f,%d")
            return calls(read_packets, [file])

        return _growth(rounds, "reading a trace", reading, {"packets": count}, "packets")
