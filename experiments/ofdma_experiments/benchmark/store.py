"""Run the jobs that a results folder does not hold yet."""

import contextlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ofdma_agents.storage.runs import read_json, write_atomically, write_json
from ofdma_experiments.benchmark.executors import Outcomes
from ofdma_experiments.benchmark.jobs import Job
from ofdma_experiments.benchmark.sources import digest_of

FORMAT_VERSION = 1


def read_result(path: Path) -> dict[str, Any]:
    result = read_json(path, FORMAT_VERSION)
    if not {"agent", "training", "scores"} <= result.keys():
        raise ValueError(f"{path} is damaged: delete it to run its job again")
    return result


def _is_current(result: dict[str, Any]) -> bool:
    """Whether every file that the job's agent read is as it was."""
    return all(digest_of(path) == digest for path, digest in result.get("files_read", {}).items())


def complete(
    jobs: Sequence[Job], out: Path, execute: Callable[[Sequence[Job]], Outcomes], progress: Callable[[float], None]
) -> tuple[list[dict[str, Any]], dict[str, str]]:
    """The results of the finished jobs, in the jobs' order, and the errors of the others by key."""
    (out / "jobs").mkdir(parents=True, exist_ok=True)
    paths = {job.key: out / "jobs" / f"{job.key}.json" for job in jobs}
    results = {key: read_result(path) for key, path in paths.items() if path.exists()}
    results = {key: result for key, result in results.items() if _is_current(result)}
    pending, errors = [job for job in jobs if job.key not in results], {}
    if pending:
        with contextlib.closing(execute(pending)) as outcomes:
            for job, outcome in outcomes:
                if outcome.error is not None:
                    errors[job.key] = outcome.error
                else:
                    for name, content in outcome.run_files.items():
                        (out / "runs" / job.key).mkdir(parents=True, exist_ok=True)
                        write_atomically(out / "runs" / job.key / Path(name).name, content)
                    write_json(paths[job.key], FORMAT_VERSION, outcome.result)  # last, since it marks the job as done
                    results[job.key] = outcome.result
                progress((len(results) + len(errors)) / len(jobs))
    return [results[job.key] for job in jobs if job.key in results], errors
