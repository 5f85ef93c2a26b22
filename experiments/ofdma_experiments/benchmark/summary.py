"""One row for each task and agent, across training seeds."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ofdma_agents import AGENT_NAMES
from ofdma_agents.base.intervals import across_seeds, estimate
from ofdma_agents.base.shipped import SHIPPED
from ofdma_agents.base.tally import Ratio
from ofdma_agents.scoring.table import about_trace
from ofdma_agents.tasks.traffic.rules import RULES
from ofdma_experiments.benchmark.standing import Standings
from ofdma_experiments.catalogue import UNTRAINED, about_agent, kind_of

_COMMON_METRICS = (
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
_FOR_ANY_TASK = (*_ORACLES, "equal-power", "estimate-as-truth", "fp-rus", "random")
_TASK_BASELINES = set(AGENT_NAMES) - {*_FOR_ANY_TASK, *SHIPPED}
# `best_classic` and `lead` are of these. The tables show the lead over the strongest baseline of any kind.
_CLASSIC = {
    *("equal-power", "estimate-as-truth", "fp-rus", "power-price", "gradient-dsra", "round-robin", "local-search"),
    *("olla", "thompson", "particle-dsra", "reuse-3", "wmmse", *RULES),
}
# Of a task's own metrics, those that stand beside its score: each one's title and format.
METRICS = {
    "on_time": ("packets on time", ".1%"),
    "satisfied_users": ("satisfied users", ".1%"),
    "p99_delay_ms": ("99% delay, ms", ".3g"),
    "cell_mbps": ("cell, Mbit/s", ".1f"),
    "fifth_percentile_mbps": ("5% user, Mbit/s", ".2f"),
    "block_error_rate": ("block errors", ".1%"),
}

Row = dict[str, Any]
Entries = list[tuple[Row, Any]]  # an agent's score and its training, for each seed


def summarise(results: Sequence[Row]) -> list[Row]:
    """Rows by task, best first. `x_low` to `x_high` is a 95% interval, over episodes and training seeds."""
    tasks: dict[str, dict[str, Entries]] = {}
    for result in results:
        for score in result["scores"]:
            tasks.setdefault(score["task"], {}).setdefault(result["agent"], []).append((score, result["training"]))
    rows = []
    for task, agents in tasks.items():
        utilities = {agent: entries[0][0]["utility"] for agent, entries in agents.items()}
        classic = max(_CLASSIC & utilities.keys(), key=lambda name: (utilities[name], name), default=None)
        own = [_row(task, agent, entries, _ends(utilities)) for agent, entries in agents.items()]
        scores = {agent: [score for score, _ in entries] for agent, entries in agents.items()}
        standings = Standings(task, scores)
        for row in own:
            row["best_classic"] = classic
            row |= _lead(agents[row["agent"]], agents[classic][0][0] if classic and classic != row["agent"] else {})
            row |= _standing(row["agent"], scores[row["agent"]], standings)
        rows += sorted(own, key=lambda row: -row["utility"])
    return rows


def _ends(utilities: dict[str, float]) -> tuple[float, float] | None:
    """Equal power and the best oracle agent. Where a task has its own baselines, DSRA and the strongest of those."""
    start, rivals = ("dsra", _TASK_BASELINES) if _TASK_BASELINES & utilities.keys() else ("equal-power", _ORACLES)
    best = max((utilities[name] for name in rivals if name in utilities), default=-np.inf)
    return (utilities[start], best) if best > utilities.get(start, np.inf) else None


def _row(task: str, agent: str, entries: Entries, ends: tuple[float, float] | None) -> Row:
    scores, trainings = zip(*entries, strict=True)
    first, is_trained = scores[0], trainings[0] is not None
    is_untrained = kind_of(agent, is_tuned=False) == UNTRAINED  # a policy's notes tell how it learns
    row = {
        "task": task,
        "agent": agent,
        "seeds": len(scores) if is_trained else None,
        "steps": trainings[0]["steps"] if is_trained else None,
        "cpu_minutes": max(training["cpu_seconds"] for training in trainings) / 60 if is_trained else None,
        "bound": first["bound"],
        "perfect_csi_bound": first["perfect_csi_bound"],
        "plan": first.get("plan"),
        "notes": "" if is_untrained else " ".join(first.get("notes", ())),
        "read_as": " ".join(map(about_trace, first.get("traces", ()))),
    }
    for name in _COMMON_METRICS:
        row |= _estimate(name, [score[name] for score in scores], [score["intervals"][name] for score in scores])
    shares = [ends and (score["utility"] - ends[0]) / (ends[1] - ends[0]) for score in scores]
    row |= {name: about_agent(agent)[name] for name in ("knows", "calls")}
    return row | _estimate("share_of_best", shares, [None] * len(shares))


def _standing(agent: str, scores: list[Row], standings: Standings) -> Row:
    row = {
        "kind": standings.kind(agent),
        "is_tuned": standings.is_tuned(agent),
        "causal_bound": standings.causal_bound,
        "tightest_bound": standings.bound,
        "bound_knows": standings.bound_knows,
        "strongest_baseline": standings.strongest,
    }
    shares, leads = [standings.share(one) for one in scores], [standings.lead(agent, one) for one in scores]
    row |= _estimate("share_of_tightest_bound", *map(list, zip(*shares, strict=True)))
    row |= _estimate("lead_over_strongest", *map(list, zip(*leads, strict=True)))
    for name in METRICS:
        values = [score.get("figures", {}).get(name) for score in scores]
        row[name] = None if None in values else float(np.mean(values))
    return row


def _lead(entries: Entries, rival: Row) -> dict[str, float | None]:
    """The return less the rival's, against the rival's, paired by episode. Results of version 0.1 kept no episodes."""
    leads: list[tuple[Any, Any]] = [(None, None)]
    if rival.get("returns") and all(len(score.get("returns", ())) == len(rival["returns"]) for score, _ in entries):
        theirs = np.array(rival["returns"])
        leads = [estimate(Ratio(score["returns"] - theirs, theirs)) for score, _ in entries]
    return _estimate("lead", *map(list, zip(*leads, strict=True)))


def _estimate(name: str, values: list[Any], intervals: list[Any]) -> dict[str, float | None]:
    mean, interval = (None, None) if None in values else across_seeds(values, intervals)
    low, high = interval or (None, None)
    return {name: mean, f"{name}_low": low, f"{name}_high": high}


def interval_of(row: Row, name: str) -> tuple[float, float] | None:
    return None if row[f"{name}_low"] is None else (row[f"{name}_low"], row[f"{name}_high"])
