"""Agents' scores against one keyword of an environment, as a plot and a table."""

import csv
import dataclasses
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib

from ofdma_agents import evaluate
from ofdma_agents.base.envs import scoring_env
from ofdma_agents.scoring.scores import Report, Score
from ofdma_agents.scoring.table import about_trace
from ofdma_agents.storage.runs import write_atomically
from ofdma_experiments import plots
from ofdma_experiments.sweep_plot import Axis, Row, plot_sweep
from ofdma_experiments.tables import as_csv
from ofdma_gym import checks

_TEXT_COLUMNS = ("agent", "notes", "agent_notes", "env_id")


class Sweep(NamedTuple):
    env_id: str
    keyword: str
    values: list[Any]
    points: list[dict[str, Any]]  # all the env's keywords, at each value
    agents: list[str] | None
    figures: list[str]  # to plot. With none, they are the utility and its share of the bound.
    is_logarithmic: bool

    @property
    def is_numeric(self) -> bool:
        return all(isinstance(one, int | float) and not isinstance(one, bool) for one in self.values)


def write_sweep(sweep: Sweep, path: Path, progress: Callable[[float], None], **options: Any) -> None:
    """`options` go to `evaluate`. The table is written after each value, so an interruption keeps those finished."""
    _check(sweep, path)
    envs = [scoring_env(sweep.env_id, keywords) for keywords in sweep.points]  # a bad value is refused before any work
    path.parent.mkdir(parents=True, exist_ok=True)
    reports: list[Report] = []
    for env in envs:
        reports.append(
            evaluate(env, sweep.agents, progress=lambda done: progress((len(reports) + done) / len(envs)), **options)
        )
        for name in sweep.figures:
            checks.choice("figure", name, _metrics_of(next(iter(reports[0].agents.values()))))
        write_atomically(path.with_suffix(".csv"), as_csv(_rows(sweep, reports)))
    _draw(sweep, _rows(sweep, reports), path)
    progress(1.0)


def _check(sweep: Sweep, path: Path) -> None:
    if path.suffix.lower() != ".png" or path.is_dir():
        raise ValueError(f"the output must be a file whose name ends in .png, got {path}")
    if sweep.is_logarithmic and not (sweep.is_numeric and min(sweep.values) > 0):
        raise ValueError(f"a logarithmic axis needs numbers above 0, got {sweep.values}")


def _metrics_of(score: Score) -> dict[str, float | None]:
    """The common metrics, and then the task's own."""
    fields = {field.name: getattr(score, field.name) for field in dataclasses.fields(score)}
    return {name: value for name, value in fields.items() if isinstance(value, float | None)} | score.figures


def _as_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def _cell(sweep: Sweep, value: Any) -> Any:
    return value if sweep.is_numeric else _as_text(value)


def _rows(sweep: Sweep, reports: list[Report]) -> list[Row]:
    rows = []
    for value, report in zip(sweep.values, reports, strict=False):
        for agent, score in report.agents.items():
            row: dict[str, Any] = {"agent": agent}
            row |= {"bound": report.bound, "plan": report.plan, "perfect_csi_bound": report.perfect_csi_bound}
            for name, metric in _metrics_of(score).items():
                low, high = score.intervals.get(name) or (None, None)
                row |= {name: metric, f"{name}_low": low, f"{name}_high": high}
            row["notes"] = " ".join([*score.notes, *report.notes, *map(about_trace, report.traces)]) or None
            row |= {"agent_notes": " ".join(score.notes), "env_id": sweep.env_id, "slots": report.slots}
            title = f"swept_{sweep.keyword}" if sweep.keyword in row else sweep.keyword  # `utility` is a metric too
            rows.append({title: _cell(sweep, value)} | row)
    columns = dict.fromkeys(name for row in rows for name, cell in row.items() if cell is not None)
    return [{name: row.get(name) for name in columns} for row in rows]


def redraw_sweep(sweep: Sweep, path: Path) -> None:
    """Plot the table that an earlier sweep left beside `path`, and score nothing."""
    _check(sweep, path)
    table = path.with_suffix(".csv")
    with table.open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    title = next(iter(rows[0])) if rows else None
    stored = list(dict.fromkeys(row[title] for row in rows))
    asked = [row[0] for row in csv.reader(as_csv([{"": _cell(sweep, one)} for one in sweep.values]).splitlines()[1:])]
    if title not in (sweep.keyword, f"swept_{sweep.keyword}") or "agent" not in rows[0] or stored != asked:
        raise ValueError(f"{table} does not hold a whole sweep of {sweep.keyword} over {', '.join(asked)}")
    if (env_id := rows[0].get("env_id", sweep.env_id)) != sweep.env_id:
        raise ValueError(f"{table} holds a sweep of {env_id}, not of {sweep.env_id}")
    for agent in sweep.agents or ():
        checks.choice(f"agent in {table}", agent, dict.fromkeys(row["agent"] for row in rows))
    for name in sweep.figures:
        checks.choice(f"figure in {table}", name, [one for one in list(rows[0])[1:] if one not in _TEXT_COLUMNS])
    _draw(sweep, [row for row in rows if not sweep.agents or row["agent"] in sweep.agents], path)


def _draw(sweep: Sweep, rows: list[Row], path: Path) -> None:
    ticks = None if sweep.is_numeric else [_as_text(value) for value in sweep.values]
    places = sweep.values if sweep.is_numeric else list(range(len(sweep.values)))
    with matplotlib.rc_context({"text.parse_math": False}):  # a dollar sign in a name is only a dollar sign
        axis = Axis(sweep.keyword, places, ticks, sweep.is_logarithmic)
        plots.save_figure(plot_sweep(sweep.env_id, axis, sweep.figures, rows), path)
