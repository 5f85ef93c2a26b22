"""Agents' scores against one keyword of an environment, as a plot and a table."""

import dataclasses
import json
import math
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from ofdma_agents import evaluate
from ofdma_agents.base.envs import scoring_env
from ofdma_agents.scoring.scores import Report, Score, printable
from ofdma_agents.scoring.table import about_trace
from ofdma_agents.storage.runs import write_atomically
from ofdma_experiments import plots
from ofdma_experiments.tables import as_csv
from ofdma_gym import checks

_COLOURS = (plots.BLUE, plots.ORANGE, plots.GREEN, plots.RED, plots.PURPLE, plots.SKY, "dimgrey")
_MARKERS = "os^vD<>PX"
_SHARES_OF_THE_BOUND = ("fraction_of_bound", "geometric_mean_ratio")
_SHARES = (*_SHARES_OF_THE_BOUND, "on_time", "satisfied_users", "block_error_rate")
_PANELS_IN_A_ROW = 3
_LONGEST_LABEL = 30  # characters
_NOTE_WIDTH = 60  # characters of a footnote under each panel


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
    if path.suffix.lower() != ".png" or path.is_dir():
        raise ValueError(f"the output must be a file whose name ends in .png, got {path}")
    if sweep.is_logarithmic and not (sweep.is_numeric and min(sweep.values) > 0):
        raise ValueError(f"a logarithmic axis needs numbers above 0, got {sweep.values}")
    envs = [scoring_env(sweep.env_id, keywords) for keywords in sweep.points]  # a bad value is refused before any work
    path.parent.mkdir(parents=True, exist_ok=True)
    reports: list[Report] = []
    for env in envs:
        reports.append(
            evaluate(env, sweep.agents, progress=lambda done: progress((len(reports) + done) / len(envs)), **options)
        )
        for name in sweep.figures:
            checks.choice("figure", name, _figures_of(next(iter(reports[0].agents.values()))))
        write_atomically(path.with_suffix(".csv"), as_csv(_rows(sweep, reports)))
    with matplotlib.rc_context({"text.parse_math": False}):  # a dollar sign in a name is only a dollar sign
        plots.save_figure(_plot(sweep, reports), path)
    progress(1.0)


def _figures_of(score: Score) -> dict[str, float | None]:
    """The common figures, and then the task's own."""
    fields = {field.name: getattr(score, field.name) for field in dataclasses.fields(score)}
    return {name: value for name, value in fields.items() if isinstance(value, float | None)} | score.figures


def _as_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def _rows(sweep: Sweep, reports: list[Report]) -> list[dict[str, Any]]:
    rows = []
    for value, report in zip(sweep.values, reports, strict=False):
        for agent, score in report.agents.items():
            row: dict[str, Any] = {"agent": agent}
            row |= {"bound": report.bound, "plan": report.plan, "perfect_csi_bound": report.perfect_csi_bound}
            for name, figure in _figures_of(score).items():
                low, high = score.intervals.get(name) or (None, None)
                row |= {name: figure, f"{name}_low": low, f"{name}_high": high}
            row["notes"] = " ".join([*score.notes, *report.notes, *map(about_trace, report.traces)]) or None
            title = f"swept_{sweep.keyword}" if sweep.keyword in row else sweep.keyword  # `utility` is a figure too
            rows.append({title: value if sweep.is_numeric else _as_text(value)} | row)
    columns = dict.fromkeys(name for row in rows for name, cell in row.items() if cell is not None)
    return [{name: row.get(name) for name in columns} for row in rows]


def _plot(sweep: Sweep, reports: list[Report]) -> Figure:
    scores = [score for report in reports for score in report.agents.values()]
    shares = [name for name in _SHARES_OF_THE_BOUND if any(getattr(score, name) is not None for score in scores)]
    names = sweep.figures or ["utility", *shares]
    n_columns, n_rows = min(len(names), _PANELS_IN_A_ROW), math.ceil(len(names) / _PANELS_IN_A_ROW)
    figure = Figure(figsize=(4 * n_columns + 2.2, 3.4 * n_rows + 0.6), layout="constrained")
    notes = list(dict.fromkeys(note for score in scores for note in score.notes))
    legend: dict[str, Any] = {}
    for index, name in enumerate(names, 1):
        legend |= _draw_panel(figure.add_subplot(n_rows, n_columns, index), name, sweep, reports, notes)
    figure.legend(list(legend.values()), list(legend), loc="outside right center", frameon=False)
    figure.suptitle(printable(f"{sweep.env_id}: {reports[0].slots} slots a point, with 95% intervals"))
    lines = [
        line for i, note in enumerate(notes, 1) for line in textwrap.wrap(f"[{i}] {note}", _NOTE_WIDTH * n_columns)
    ]
    if lines:
        figure.supxlabel("\n".join(map(printable, lines)), x=0.01, ha="left", fontsize="small")
    return figure


def _draw_panel(panel: Axes, name: str, sweep: Sweep, reports: list[Report], notes: list[str]) -> dict[str, Any]:
    """Returns the lines that were drawn, by their labels."""
    places = np.array(sweep.values, float) if sweep.is_numeric else np.arange(len(reports))
    ordered = [reports[index] for index in np.argsort(places)]
    places, lines = np.sort(places), {}
    if name == "utility" and any(report.bound is not None for report in reports):
        (lines["bound"],) = panel.plot(places, np.array([report.bound for report in ordered], float), color="black")
    for index, agent in enumerate(dict.fromkeys(agent for report in reports for agent in report.agents)):
        scores = [report.agents.get(agent) for report in ordered]
        # None becomes NaN, which leaves a gap where a figure has no meaning.
        values = np.array([score and _figures_of(score).get(name) for score in scores], float)
        intervals = np.array([(score and score.intervals.get(name)) or (None, None) for score in scores], float)
        if name.startswith(_SHARES):  # an interval is symmetric, but no share passes 1
            intervals = np.minimum(intervals, 1)
        colour, marker = _COLOURS[index % len(_COLOURS)], _MARKERS[index % len(_MARKERS)]
        marks = dict.fromkeys(f" [{notes.index(note) + 1}]" for score in scores if score for note in score.notes)
        (lines[printable(agent) + "".join(marks)],) = panel.plot(places, values, color=colour, marker=marker, ms=4)
        panel.fill_between(places, intervals[:, 0], intervals[:, 1], color=colour, alpha=0.1, linewidth=0)
    panel.set(xlabel=printable(sweep.keyword), ylabel=printable(name.replace("_", " ")))
    if sweep.is_logarithmic:
        panel.set_xscale("log")
        panel.set_xticks([], minor=True)
        panel.set_xticks(places, [f"{place:g}" for place in places])
    elif not sweep.is_numeric:
        panel.set_xticks(places, [printable(_as_text(value))[-_LONGEST_LABEL:] for value in sweep.values])
    if name in _SHARES_OF_THE_BOUND:
        panel.yaxis.set_major_formatter(PercentFormatter(1))
    panel.grid(alpha=0.25)
    return lines
