"""One row for each task and agent, across training seeds."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ofdma_agents.scoring.intervals import across_seeds
from ofdma_agents.tasks import built_in_scorings

_FIGURES = (
    "utility",
    "fraction_of_bound",
    "regret",
    "gap_closed",
    "geometric_mean_ratio",
    "expected_goodput",
    "realized_goodput",
    "jain_index",
)
_ORACLES = ("csra", "exact-dsra", "dsra")
_CAUSAL_BASELINES = tuple(name for scoring in built_in_scorings().values() for name in scoring.baselines)


def summarise(results: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """Rows by task, best first. `x_low` to `x_high` is a 95% interval, over episodes and training seeds."""
    tasks: dict[str, dict[str, list[tuple[dict[str, Any], Any]]]] = {}
    for result in results:
        for score in result["scores"]:
            tasks.setdefault(score["task"], {}).setdefault(result["agent"], []).append((score, result["training"]))
    rows = []
    for task, agents in tasks.items():
        ends = _ends({agent: entries[0][0]["utility"] for agent, entries in agents.items()})
        rows += sorted(
            (_row(task, agent, entries, ends) for agent, entries in agents.items()), key=lambda row: row["regret"]
        )
    return rows


def _ends(utilities: dict[str, float]) -> tuple[float, float] | None:
    """Equal power and the best oracle agent. In a sequential task, myopic DSRA and the strongest causal baseline."""
    is_sequential = any(name in utilities for name in _CAUSAL_BASELINES)
    start, rivals = ("dsra", _CAUSAL_BASELINES) if is_sequential else ("equal-power", _ORACLES)
    best = max((utilities[name] for name in rivals if name in utilities), default=-np.inf)
    return (utilities[start], best) if best > utilities.get(start, np.inf) else None


def _row(
    task: str, agent: str, entries: list[tuple[dict[str, Any], Any]], ends: tuple[float, float] | None
) -> dict[str, Any]:
    scores, trainings = zip(*entries, strict=True)
    first, is_trained = scores[0], trainings[0] is not None
    row = {
        "task": task,
        "agent": agent,
        "seeds": len(scores) if is_trained else None,
        "steps": trainings[0]["steps"] if is_trained else None,
        "cpu_minutes": max(training["cpu_seconds"] for training in trainings) / 60 if is_trained else None,
        "bound": first["bound"],
        "perfect_csi_bound": first["perfect_csi_bound"],
    }
    for name in _FIGURES:
        row |= _estimate(name, [score[name] for score in scores], [score["intervals"][name] for score in scores])
    shares = [ends and (score["utility"] - ends[0]) / (ends[1] - ends[0]) for score in scores]
    return row | _estimate("share_of_best", shares, [None] * len(shares))


def _estimate(name: str, values: list[Any], intervals: list[Any]) -> dict[str, float | None]:
    mean, interval = (None, None) if None in values else across_seeds(values, intervals)
    low, high = interval or (None, None)
    return {name: mean, f"{name}_low": low, f"{name}_high": high}
