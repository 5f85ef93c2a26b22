"""The commands that train."""

import functools
import shlex
import sys
from pathlib import Path
from typing import Annotated

import gymnasium as gym
import typer

import ofdma_agents
from ofdma_agents.base.envs import scoring_env, simulation_of
from ofdma_agents.base.extras import require, require_training
from ofdma_agents.making.names import standard_agents
from ofdma_agents.scoring.stage import MAX_SLOTS
from ofdma_agents.scoring.table import about_trace
from ofdma_agents.storage.runs import Run, foreign_references
from ofdma_experiments.cli import options
from ofdma_experiments.cli.hyperparameters import naming_the_nearest_key
from ofdma_experiments.cli.options import DEFAULT_ID, progress_bar
from ofdma_experiments.cli.output import say, say_command
from ofdma_experiments.training.folders import check_free, run_to_resume
from ofdma_experiments.training.plan import algorithm_name, as_options, plan_run
from ofdma_gym import checks
from ofdma_gym.registry import stored_id
from ofdma_gym.simulation.loop import Simulation

_FEW_SUBCHANNELS = 8  # up to here, one MLP for the whole slot can learn
_QUICKSTART_STEPS = 2000

Out = Annotated[Path | None, typer.Option(metavar="FOLDER", help="The run folder. [default: a new one under runs/]")]


def _train(run: Run, folder: Path | str, overwrite: bool, resume: bool = False, tensorboard: bool = False) -> Path:
    if isinstance(folder, Path) and not resume:
        check_free(folder, overwrite)  # at once, and again when the folder is locked
    from ofdma_experiments.training import curve, loop

    for trace in simulation_of(gym.make(run.env_id, **run.keywords)).traces():
        say(about_trace(trace), sys.stderr)
    notice = f"Training the {run.policy} policy with {run.algorithm}, for {run.steps:,} steps."
    with progress_bar("training") as progress:
        folder = loop.train(
            run,
            folder,
            resume=resume,
            overwrite=overwrite,
            tensorboard=tensorboard,
            progress=progress,
            on_start=lambda: say(notice, sys.stderr),
        )
    curve.plot_curve(folder)
    _point_to_subchannels(run)
    return folder


def _point_to_subchannels(run: Run) -> None:
    if run.policy != "mlp" or "through" in run.hyperparameters:
        return
    simulation = simulation_of(gym.make(run.env_id, **run.keywords))
    if simulation.layout.n_subchannels > _FEW_SUBCHANNELS and type(simulation) is Simulation:
        say(
            f"One MLP for all {simulation.layout.n_subchannels} subchannels learns poorly. Add --through subchannels, "
            "or use SubchannelVecEnv in Python, and the same algorithm shares its weights across them.",
            sys.stderr,
        )


def quickstart(
    steps: Annotated[int, typer.Option(help="Slots to train on.")] = _QUICKSTART_STEPS,
    slots: Annotated[int, typer.Option(help="Slots to score on.")] = 2000,
    seed: Annotated[int, typer.Option(help="The training seed.")] = 0,
    out: Out = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Train a policy on OFDMA-SRA-v0, and score it beside the oracles.

    Example: ofdma-gym quickstart
    """
    require_training("training")
    checks.integer("slots", slots, 1, MAX_SLOTS)
    run = plan_run(DEFAULT_ID, {}, seed=seed, steps=steps)
    folder = _train(run, out or "quickstart", overwrite)
    agents = {"trained policy": folder} | {name: name for name in standard_agents(scoring_env(DEFAULT_ID, {}))}
    with progress_bar("scoring") as progress:
        report = ofdma_agents.evaluate(DEFAULT_ID, agents, slots=slots, progress=progress)
    print(f"{DEFAULT_ID}, on channels that training never met:\n\n{report}\n")
    say(f"The policy is in {folder}, and its learning curve in {folder / 'learning_curve.png'}")


def train(
    env_id: Annotated[
        str | None, typer.Argument(metavar="[ID]", help=f"The environment. [default: {DEFAULT_ID}]")
    ] = None,
    algo: Annotated[
        str | None, typer.Option(help="ppo, a2c, sac, td3, dqn, one of our own, or module:Class. [default: the task's]")
    ] = None,
    policy: Annotated[
        str | None, typer.Option(help="grid, shared, mlp, the task's own, or module:Class. [default: the task's]")
    ] = None,
    through: Annotated[
        str | None,
        typer.Option(
            help="subchannels: each is an env. weights: the policy weights the users, and a solver allocates."
        ),
    ] = None,
    steps: Annotated[int | None, typer.Option(help="Slots to train on. [default: tuned for the ID]")] = None,
    seed: Annotated[int | None, typer.Option(help="The training seed. [default: 0]")] = None,
    hyper: Annotated[
        list[str] | None, typer.Option(metavar="KEY=VALUE", help="Override a tuned setting. Repeatable.")
    ] = None,
    sets: options.Sets = None,
    config: options.Config = None,
    trace: options.TraceFile = None,
    out: Out = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Continue the run in --out from its last checkpoint.")
    ] = False,
    overwrite: options.Overwrite = False,
    tensorboard: Annotated[
        bool, typer.Option("--tensorboard", help="Also log to TensorBoard, in the run folder.")
    ] = False,
) -> None:
    """Train a Stable-Baselines3 policy into a run folder.

    Example: ofdma-gym train OFDMA-SRA-Small-v0 --steps 100000 --out runs/small
    """
    require_training("training")
    if tensorboard:
        require("--tensorboard", "train", "tensorboard")
    keywords, overrides = options.env_keywords(env_id, config, sets, trace), options.pairs("--hyper", hyper)
    if resume:
        if out is None or overwrite:
            raise ValueError(
                "--resume needs --out, the folder of the run to continue, and does not go with --overwrite"
            )
        asked = {
            "env_id": env_id and stored_id(env_id),
            "algorithm": algo and algorithm_name(algo),
            "policy": policy,
            "steps": steps,
        }
        overrides |= {"through": through} if through else {}
        run = run_to_resume(out, asked | {"seed": seed, "keywords": keywords, "hyperparameters": overrides})
    else:
        run = plan_run(env_id or DEFAULT_ID, keywords, algo, policy, seed or 0, steps, overrides, through)
    if out is None or run.cpu_seconds is None:
        name = "-".join(
            filter(None, [run.env_id.rpartition(":")[2], through, run.policy, run.algorithm, f"seed{run.seed}"])
        )
        with naming_the_nearest_key(run):
            out = _train(run, out or name, overwrite, resume, tensorboard)
    scoring = ["ofdma-gym", "evaluate", run.env_id, "--agent", str(out.absolute()), *as_options("--set", run.keywords)]
    scoring += ["--trust-zip"] if foreign_references(run.algorithm, run.policy, run.hyperparameters) else []
    say_command(shlex.join(scoring), lead=f"The run in {out} is finished. Score it with:")


def benchmark(
    ids: Annotated[list[str] | None, typer.Argument(metavar="[ID]...", help="The environments. [default: all]")] = None,
    agent: Annotated[
        list[str] | None, typer.Option(metavar="AGENT", help=f"Add your own. {options.AGENT_HELP} Repeatable.")
    ] = None,
    only: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Of the protocol's agents, just this. Repeatable.")
    ] = None,
    train: Annotated[bool, typer.Option(help="Whether to train the protocol's learners, which takes hours.")] = True,
    seeds: Annotated[int | None, typer.Option(help="Training seeds. [default: the protocol's]")] = None,
    steps: Annotated[int | None, typer.Option(help="Slots to train on. [default: the protocol's]")] = None,
    slots: Annotated[int | None, typer.Option(help="Slots to score on. [default: the protocol's]")] = None,
    trace: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Add a task on this file of channel gains.")
    ] = None,
    sets: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="A keyword of the --trace task.")
    ] = None,
    jobs: Annotated[int, typer.Option(help="Local processes.")] = 1,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler instead.")
    ] = None,
    trust_zip: options.TrustZip = False,
    out: Annotated[
        Path, typer.Option(metavar="FOLDER", help="For the results. Jobs that it holds are not run again.")
    ] = Path("runs/benchmark"),
) -> None:
    """Run every ID × agent × training seed, and write a leaderboard.

    Example: ofdma-gym benchmark OFDMA-SRA-Small-v0 --no-train --agent my_agent:act --jobs 2
    """
    from ofdma_experiments.benchmark import executors, leaderboard, store
    from ofdma_experiments.benchmark.jobs import PROTOCOL, plan_jobs

    checks.integer("jobs", jobs, 1, 1024)
    if sets and not trace:
        raise ValueError("--set goes with --trace: the protocol fixes the keywords of the other tasks")
    planned = plan_jobs(
        ids or [],
        agent or [],
        only or [],
        trace_keywords=options.env_keywords(None, None, sets, trace),
        train=train,
        seeds=seeds,
        slots=slots,
        steps=steps,
        trust_zip=trust_zip,
    )
    execute = functools.partial(executors.on_processes, n_processes=jobs)
    if scheduler:
        require("--scheduler", "cluster", "distributed")
        execute = functools.partial(executors.on_cluster, address=scheduler)
    elif any(job.run for job in planned):
        require_training("the benchmark, without --no-train,")
    with progress_bar("benchmark") as progress:
        results, errors = store.complete(planned, out, execute, progress)
    slots_by_task = {task.name: job.slots for job in planned for task in job.tasks}
    protocol = {
        "slots": planned[0].slots,
        "slots_by_task": slots_by_task,
        "evaluation_seed": PROTOCOL["evaluation_seed"],
    }
    say(f"The leaderboard is in {leaderboard.write_leaderboard(out, results, errors, protocol)}")
    if errors:
        key, error = next(iter(errors.items()))
        raise ValueError(
            f"{len(errors)} of {len(planned)} jobs failed, and the rest are kept. The first was {key}: {error}"
        )
