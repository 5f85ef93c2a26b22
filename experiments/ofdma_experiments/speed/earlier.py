"""This checkout against an earlier release, each in a process of its own. It needs git, and the project's history."""

import contextlib
import functools
import os
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

import ofdma_gym
from ofdma_experiments.speed.rows import Row, faster
from ofdma_experiments.speed.timing import DEFAULT_ID, side_by_side

COMMIT = "ce6eeac"
_TURNS = 30  # in a round
_WORK = (  # a row's name, the kind of work, an ID, and the least speed-up
    ("single env, a step", "step", DEFAULT_ID, 1.0),
    ("256 envs, a slot", "batch", DEFAULT_ID, 1.0),
    ("`csra`, default belief", "csra", DEFAULT_ID, 1.0),
    ("Traffic: a step", "step", "OFDMA-SRA-Traffic-v0", 1.5),
    ("Cells: a step", "step", "OFDMA-SRA-Cells-v0", 1.5),
)
# It uses only public names, which both have. For each line that it reads, it times one episode with its reset.
_WORKER = """
import functools, sys, time
import gymnasium, ofdma_gym
from ofdma_agents.solvers import csra

clock = time.perf_counter if sys.platform == "win32" else time.process_time

@functools.cache
def made(kind, env_id):
    env = gymnasium.make_vec(env_id, 256) if kind == "batch" else gymnasium.make(env_id)
    env.reset(seed=0)
    env.action_space.seed(0)
    return env, env.action_space.sample()

for line in sys.stdin:
    env, action = made(*line.split())
    began = clock()
    env.reset()
    work = functools.partial(csra, env.unwrapped.slot) if "csra" in line else functools.partial(env.step, action)
    for _ in range(100):
        work()
    print((clock() - began) / 100 / getattr(env, "num_envs", 1), flush=True)
"""


def _started(folder: Path) -> subprocess.Popen[str]:
    paths = os.pathsep.join(str(folder / inner) for inner in ("", "agents"))
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen(
        [sys.executable, "-c", _WORKER], cwd=folder, env=os.environ | {"PYTHONPATH": paths}, **pipes
    )


def _asked(worker: Any, request: str) -> float:
    print(request, file=worker.stdin, flush=True)
    if not (answer := worker.stdout.readline()):
        raise RuntimeError(f"the process that times {request} has ended: its error is above")
    return float(answer)


def steps(rounds: int) -> list[Row]:
    here, rows = Path(ofdma_gym.__file__).parents[1], []
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        archive = Path(folder, "earlier.zip")
        subprocess.run(["git", "archive", "--output", archive, COMMIT, "ofdma_gym", "agents"], cwd=here, check=True)
        with zipfile.ZipFile(archive) as files:
            files.extractall(folder)
        workers = [stack.enter_context(_started(one)) for one in (here, Path(folder))]
        for what, kind, env_id, target in _WORK:
            both = [functools.partial(_asked, worker, f"{kind} {env_id}") for worker in workers]
            turns = side_by_side(rounds * (3 if kind == "batch" else _TURNS), *both).reshape(2, rounds, -1)
            ours, theirs = np.median(turns, axis=2)
            rows.append(faster(what, ours, f"commit {COMMIT}", theirs, target))
    return rows
