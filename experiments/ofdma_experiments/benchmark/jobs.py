"""The benchmark as a list of independent jobs."""

import dataclasses
import functools
import hashlib
import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ofdma_agents import AGENT_NAMES
from ofdma_agents.base.envs import scoring_env
from ofdma_agents.base.shipped import SHIPPED
from ofdma_agents.making.names import standard_agents, tuned_agents
from ofdma_agents.scoring.stage import MAX_SLOTS
from ofdma_agents.storage.runs import POLICY_FILE, RUN_FILE, Run, foreign_references, read_run
from ofdma_experiments.benchmark.sources import local_sources
from ofdma_experiments.catalogue import UNTRAINED
from ofdma_experiments.tasks import Recipes, recipes_for
from ofdma_experiments.training.plan import plan_run
from ofdma_gym import ENV_IDS, checks
from ofdma_gym.registry import stored_id

PROTOCOL = {"evaluation_seed": 0, "training_seeds": 3}  # the rest is in each task's file
_TRACE_ID = "OFDMA-SRA-v0"


@dataclass(frozen=True)
class Task:
    """What an agent is scored on: one table of the leaderboard."""

    name: str
    env_id: str
    keywords: dict[str, Any]

    def recipes(self) -> Recipes:
        return recipes_for(self.env_id, self.keywords)


@dataclass(frozen=True)
class Job:
    """Score one agent on some tasks, after training it if there is a run. A run may have no steps."""

    agent: str
    tasks: tuple[Task, ...]
    slots: int
    run: Run | None = None
    trust_zip: bool = False

    def inputs(self) -> dict[str, Path]:
        """The user's files that the job reads, by the names that they have on a worker."""
        trace = self.tasks[0].keywords.get("trace")
        files = {f"trace/{Path(trace).name}": Path(trace)} if trace else {}
        if self.run or self.agent in AGENT_NAMES:
            return files
        path = Path(self.agent)
        if path.is_dir():
            return files | {f"agent/{name}": path / name for name in (RUN_FILE, POLICY_FILE) if (path / name).is_file()}
        if path.is_file():
            return files | {"agent.zip": path}
        return files | {f"modules/{source.as_posix()}": source for source in local_sources(self.agent)}

    @functools.cached_property
    def key(self) -> str:
        """A file name that changes with anything that could change the result, the content of the inputs included."""
        description = json.dumps([PROTOCOL["evaluation_seed"], dataclasses.asdict(self)], sort_keys=True)
        digest = hashlib.sha256(description.encode())
        for path in self.inputs().values():
            with path.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
        words = f"{self.tasks[0].name} {self.agent}" + (f" seed{self.run.seed}" if self.run else "")
        return f"{re.sub('[^A-Za-z0-9]+', '-', words)[:90]}-{digest.hexdigest()[:10]}"


def plan_jobs(
    ids: Sequence[str],
    own_agents: Sequence[str],
    only: Sequence[str],
    *,
    trace_keywords: dict[str, Any],
    train: bool,
    seeds: int | None,
    slots: int | None,
    steps: int | None,
    trust_zip: bool,
) -> list[Job]:
    """No `ids` means all. `only` picks among the protocol's agents. None leaves a number as the protocol has it."""
    seeds = checks.integer("seeds", PROTOCOL["training_seeds"] if seeds is None else seeds, 1, 1000)
    if slots is not None:
        checks.integer("slots", slots, 1, MAX_SLOTS)
    recipes = [recipes_for(env_id) for env_id in ENV_IDS]
    learners = dict.fromkeys(one["name"] for own in recipes for one in own.learners + own.on_request)
    for name in only:
        known = [*(one for one in AGENT_NAMES if one not in SHIPPED), *learners, UNTRAINED]
        checks.choice("agent of the protocol", name, known)
    for name in own_agents:
        if ":" not in name and not Path(name).exists():
            checks.choice("agent or run folder", name, AGENT_NAMES)
    tasks = [Task(env_id, env_id, {}) for env_id in dict.fromkeys(map(stored_id, ids or ENV_IDS))]
    if trace_keywords:
        tasks.append(Task(f"{_TRACE_ID} on {Path(trace_keywords['trace']).name}", _TRACE_ID, trace_keywords))

    jobs = [
        job
        for task in (tasks if train else [])
        for learner in _learners(task, only)
        for job in _training_jobs(task, learner, seeds, slots or task.recipes().scored_slots, steps)
    ]
    if train and (not only or UNTRAINED in only):
        jobs += [job for task in tasks if not task.keywords for job in _untrained_jobs(task, slots)]
    scored = {task.name: task for task in tasks} | {task.name: task for job in jobs for task in job.tasks}
    for task in scored.values():
        standard = [name for name in _baselines(task) if not only or name in only]
        names = dict.fromkeys([*standard, *(own_agents if task in tasks else ())])
        for name in names:
            jobs.append(
                Job(name, (task,), slots or task.recipes().scored_slots, None, trust_zip and _needs_trust(name))
            )
    if not jobs:
        raise ValueError("these options leave no job to run")
    return jobs


def _baselines(task: Task) -> list[str]:
    """Those of a score table, and the textbook form of each that is tuned."""
    env = scoring_env(task.env_id, task.keywords)
    names = standard_agents(env)
    return [*names, *filter(None, map(tuned_agents(env).get, names))]


def _untrained_jobs(task: Task, slots: int | None) -> Iterator[Job]:
    """One for each policy of ours, which shows how much of its score is built in."""
    policies = {"mlp"}
    for learner in _learners(task, []):
        run = next(_training_jobs(task, learner, 1, 1, None)).run
        if run and run.policy not in policies:
            policies.add(run.policy)
            name = f"{UNTRAINED}-{learner['name']}"
            yield Job(name, (task,), slots or task.recipes().scored_slots, dataclasses.replace(run, steps=0))


def _needs_trust(agent: str) -> bool:
    """Other agents' jobs keep their keys, with or without --trust-zip."""
    if agent not in AGENT_NAMES and Path(agent, RUN_FILE).is_file():
        run = read_run(Path(agent))
        return bool(foreign_references(run.algorithm, run.policy, run.hyperparameters))
    return agent.lower().endswith(".zip")


def _learners(task: Task, only: Sequence[str]) -> list[dict[str, Any]]:
    recipes, suited = task.recipes(), dict[str, Any]()
    for learner in recipes.learners + (recipes.on_request if only else []):
        if learner.get("on_trace") if task.keywords else task.env_id in learner.get("ids", [task.env_id]):
            suited.setdefault(learner["name"], learner)
    return [learner for name, learner in suited.items() if not only or name in only]


def _training_jobs(task: Task, learner: dict[str, Any], seeds: int, slots: int, steps: int | None) -> Iterator[Job]:
    transfers = [
        Task(f"{task.name} at {size['n_subchannels']} × {size['n_users']}", task.env_id, size)
        for size in learner.get("transfers", {}).get(task.name, [])
    ]
    for seed in range(min(seeds, learner.get("seeds", seeds))):
        keywords = task.keywords | learner.get("keywords", {})
        choices = {name: learner.get(name) for name in ("algorithm", "policy", "through")}
        run = plan_run(task.env_id, keywords, seed=seed, steps=steps, **choices)
        yield Job(learner["name"], (task, *transfers), slots, run)
