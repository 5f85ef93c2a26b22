"""Put the results of a few jobs over those of many, without running the rest again."""

import math
from typing import Any

from ofdma_experiments.benchmark.summary import Row

_SAME_BOUND = 1e-3  # relative. A solver that stops within a tolerance may move a bound a little, and no more.


def merged(old: dict[str, Any], new: dict[str, Any]) -> tuple[list[Row], dict[str, Any]]:
    """The jobs and the protocol of two results.json files. An agent that `new` has on a task loses its old jobs."""

    def place(job: Row) -> tuple[str, str]:
        return job["scores"][0]["task"], job["agent"]

    if new["failed"]:
        raise ValueError(f"the new results lack jobs that failed, such as {next(iter(new['failed']))}")
    replaced = set(map(place, new["jobs"]))
    kept = [job for job in old["jobs"] if place(job) not in replaced]
    before, after = old["protocol"], new["protocol"]
    if kept and before["evaluation_seed"] != after["evaluation_seed"]:
        raise ValueError("the new results are on another evaluation seed, so every job must be run again")
    bounds = {score["task"]: score["bound"] for job in new["jobs"] for score in job["scores"]}
    for score in (score for job in kept for score in job["scores"] if score["task"] in bounds):
        task = score["task"]
        has_same_slots = before["slots_by_task"][task] == after["slots_by_task"][task]
        if not (has_same_slots and math.isclose(score["bound"] or 0, bounds[task] or 0, rel_tol=_SAME_BOUND)):
            raise ValueError(f"{task} now has other slots or another bound, so all its jobs must be run again")
    slots_by_task = before["slots_by_task"] | after["slots_by_task"]
    return [*kept, *new["jobs"]], before | {"evaluation_seed": after["evaluation_seed"], "slots_by_task": slots_by_task}
