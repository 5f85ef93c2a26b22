"""Do one job, in any process on any machine. All that it needs comes in, and all that it makes goes out, as values."""

import contextlib
import dataclasses
import functools
import json
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
from threadpoolctl import threadpool_limits

from ofdma_agents import AGENT_NAMES, make_agent
from ofdma_agents.base.agent import Predictor
from ofdma_agents.base.envs import scoring_env, simulation_of
from ofdma_agents.base.seeds import Purpose
from ofdma_agents.scoring.evaluate import with_causal_share
from ofdma_agents.scoring.scorer import Scorer, episode_lengths
from ofdma_agents.storage.runs import Run, read_run, write_run
from ofdma_experiments.benchmark.jobs import PROTOCOL, Job
from ofdma_experiments.benchmark.sources import recording_reads
from ofdma_experiments.training.plan import package_versions

_ONE_AT_A_TIME = threading.Lock()  # Stable-Baselines3 draws from process-wide generators


class Outcome(NamedTuple):
    result: dict[str, Any]
    run_files: dict[str, bytes]
    error: str | None = None


def failed(error: str) -> Outcome:
    return Outcome({}, {}, error)


def do_job(job: Job, files: dict[str, bytes]) -> Outcome:
    """`files` holds the job's inputs, where they cannot be read from their own paths."""
    try:
        with _ONE_AT_A_TIME, threadpool_limits(1), tempfile.TemporaryDirectory() as scratch:
            for name, content in files.items():
                Path(scratch, name).parent.mkdir(parents=True, exist_ok=True)
                Path(scratch, name).write_bytes(content)
            with _importable(Path(scratch, "modules")):
                if job.run or job.agent in AGENT_NAMES:
                    return _do(job, Path(scratch))
                with recording_reads(job.agent, Path(scratch)) as digests:
                    outcome = _do(job, Path(scratch))
                return outcome._replace(result=outcome.result | {"files_read": digests})
    except (Exception, SystemExit) as error:  # a user's agent may fail in any way, and the other jobs must go on
        return failed(f"{type(error).__name__}: {error}")


def _do(job: Job, scratch: Path) -> Outcome:
    trace = next(({"trace": str(path)} for path in scratch.glob("trace/*")), {})
    agent = next((str(path) for path in scratch.glob("agent*")), job.agent)
    result: dict[str, Any] = {"agent": job.agent, "training": None, "versions": package_versions(), "scores": []}
    if job.run and job.run.steps:
        from ofdma_experiments.training.curve import read_curve
        from ofdma_experiments.training.loop import train

        agent = str(scratch / "run")
        train(dataclasses.replace(job.run, keywords=job.run.keywords | trace), Path(agent))
        run, curve = read_run(Path(agent)), read_curve(Path(agent))
        result["training"] = {"seed": run.seed, "steps": run.steps, "cpu_seconds": run.cpu_seconds}
        result["training"]["curve"] = {name: curve[name] for name in ("steps", "utility", "regret") if name in curve}
    for task in job.tasks:
        # A trace can change under its name, so its bounds are not kept from one job to the next.
        make = _scorer.__wrapped__ if "trace" in task.keywords else _scorer
        env, scorer = make(task.env_id, json.dumps(task.keywords | trace), job.slots)
        if job.run and not job.run.steps:
            score = scorer.score(_untrained(job.run, env))
        else:
            score = scorer.score(make_agent(agent, env, seed=PROTOCOL["evaluation_seed"], trust_zip=job.trust_zip))
        score = with_causal_share(scorer, score)
        bounds: dict[str, Any] = {
            "bound": scorer.bound,
            "perfect_csi_bound": scorer.perfect_csi_bound,
            "plan": scorer.plan,
            "traces": scorer.stage.simulation.traces(),
        }
        if scorer.charges_foresight and scorer.causal_bounds is not None:
            bounds |= {
                "causal_bound": scorer.mean(scorer.causal_bounds),
                "causal_bounds": scorer.causal_bounds.tolist(),
            }
        result["scores"].append({"task": task.name, **bounds, **dataclasses.asdict(score)})
    if job.run and job.run.steps:  # the stored run names the user's trace, not this worker's copy of it
        write_run(Path(agent), dataclasses.replace(run, keywords=job.run.keywords))
    return Outcome(result, {path.name: path.read_bytes() for path in scratch.glob("run/*")})


def _untrained(run: Run, env: gym.Env) -> Predictor:
    """The run's policy, as its training would begin."""
    from ofdma_agents.sb3.storage.building import build
    from ofdma_agents.sb3.storage.loading import PolicyAgent
    from ofdma_agents.sb3.storage.views import view_of

    return PolicyAgent(env, build(run, 0).policy, view_of(run, simulation_of(env)))


@functools.lru_cache(maxsize=16)
def _scorer(env_id: str, keywords: str, slots: int) -> tuple[gym.Env, Scorer]:
    env = scoring_env(env_id, json.loads(keywords))
    return env, Scorer(env, Purpose.EVALUATION, PROTOCOL["evaluation_seed"], episode_lengths(env, slots))


@contextlib.contextmanager
def _importable(folder: Path) -> Iterator[None]:
    """Modules in `folder` can be imported for a while, and are then forgotten, so that a later job gets its own."""
    names = [path.stem for path in folder.glob("*")]
    sys.path.insert(0, str(folder))
    try:
        yield
    finally:
        sys.path.remove(str(folder))
        for name in [name for name in sys.modules if name.partition(".")[0] in names]:
            del sys.modules[name]
