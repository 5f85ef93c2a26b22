"""The plot of a sweep's table, with a panel for each metric."""

import math
import textwrap
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from ofdma_agents.scoring.table import printable
from ofdma_experiments import plots

Row = dict[str, Any]  # of one agent at one value, which is in its first column. Numbers may be text, as in a CSV.

_COLOURS = (plots.BLUE, plots.ORANGE, plots.GREEN, plots.RED, plots.PURPLE, plots.SKY, "dimgrey")
_MARKERS = "os^vD<>PX"
_SHARES_OF_THE_BOUND = ("fraction_of_bound", "geometric_mean_ratio")
_SHARES = (*_SHARES_OF_THE_BOUND, "fraction_of_causal_bound", "on_time", "satisfied_users", "block_error_rate")
_LABELS = {
    "utility": "utility per subchannel and slot",
    "regret": "regret per subchannel and slot",
    "fraction_of_bound": "share of the bound",
    "on_time": "packets on time",
    "p99_delay_ms": "99th percentile of delay (ms)",
    "expected_goodput": "expected goodput (bits a channel use)",
    "realized_goodput": "realised goodput (bits a channel use)",
    "load": "load (× the ID's packet sizes)",
}
_UNITS = {"db": "dB", "ms": "ms", "ns": "ns", "kmh": "km/h", "m": "m", "mbps": "Mbit/s"}
_UNITS |= {"khz": "kHz", "mhz": "MHz", "ghz": "GHz"}
_CUT = "An interval is cut at 0% and 100%, which a true share cannot pass. A line with no band has no interval."
_PANELS_IN_A_ROW = 3
_LONGEST_LABEL = 30  # characters
_NOTE_WIDTH = 60  # characters of a footnote under each panel


class Axis(NamedTuple):
    keyword: str
    places: list[float]  # of the values, in the table's order
    ticks: list[str] | None  # where the values are not numbers
    is_logarithmic: bool


def plot_sweep(env_id: str, axis: Axis, metrics: list[str], rows: list[Row]) -> Figure:
    """With no `metrics`, they are the utility and its share of the bound."""
    metrics = metrics or ["utility", *(name for name in _SHARES_OF_THE_BOUND if name in rows[0])]
    n_columns, n_rows = min(len(metrics), _PANELS_IN_A_ROW), math.ceil(len(metrics) / _PANELS_IN_A_ROW)
    figure = Figure(figsize=(4 * n_columns + 2.2, 3.4 * n_rows + 0.8), layout="constrained")
    notes = list(dict.fromkeys(filter(None, map(_note_of, rows))))
    legend: dict[str, Any] = {}
    for index, metric in enumerate(metrics, 1):
        legend |= _draw_panel(figure.add_subplot(n_rows, n_columns, index), metric, axis, rows, notes)
    figure.legend(list(legend.values()), list(legend), loc="outside right center", frameon=False)
    length = f" over {rows[0]['slots']} slots" if "slots" in rows[0] else ""
    figure.suptitle(printable(f"{env_id}: means{length}, with 95% intervals"))
    foot = [f"[{i}] {note}" for i, note in enumerate(notes, 1)] + [_CUT] * any(map(_is_share, metrics))
    if lines := [line for note in foot for line in textwrap.wrap(note, _NOTE_WIDTH * n_columns)]:
        figure.supxlabel("\n".join(map(printable, lines)), x=0.01, ha="left", fontsize="small")
    return figure


def _note_of(row: Row) -> str:
    """Older tables have one column for the agent's notes and the bound's."""
    return row.get("agent_notes", row.get("notes")) or ""


def _is_share(metric: str) -> bool:
    return metric.startswith(_SHARES)


def _label_of(name: str) -> str:
    """A keyword or a metric in words, with its unit. A class of traffic stays in its brackets."""
    plain, bracket, rest = name.partition("[")
    stem, _, last = plain.rpartition("_")
    words = _LABELS.get(plain) or (f"{stem} ({_UNITS[last]})" if stem and last in _UNITS else plain)
    return printable(f"{words.replace('_', ' ').replace('snr', 'SNR')} {bracket}{rest}".strip())


def _column(rows: list[Row], name: str) -> np.ndarray:
    """With NaN, which leaves a gap, where a metric has no meaning."""
    return np.array([np.nan if row.get(name) in (None, "") else float(row[name]) for row in rows])


def _draw_panel(panel: Axes, metric: str, axis: Axis, rows: list[Row], notes: list[str]) -> dict[str, Any]:
    """Returns the lines that were drawn, by their labels."""
    points: dict[Any, dict[str, Row]] = {}
    for row in rows:
        points.setdefault(next(iter(row.values())), {})[row["agent"]] = row
    ordered = [list(points.values())[index] for index in np.argsort(axis.places)]
    places, lines = np.sort(axis.places), {}
    if metric == "utility" and "bound" in rows[0]:
        bounds = _column([next(iter(point.values())) for point in ordered], "bound")
        (lines["bound"],) = panel.plot(places, bounds, color="black")
    for index, agent in enumerate(dict.fromkeys(row["agent"] for row in rows)):
        own = [point.get(agent, {}) for point in ordered]
        values, low, high = (_column(own, metric + end) for end in ("", "_low", "_high"))
        if _is_share(metric):  # a lucky sample may pass a bound on the mean, and then its point is drawn as it is
            low, high = np.maximum(low, np.minimum(values, 0)), np.minimum(high, np.maximum(values, 1))
        colour, marker = _COLOURS[index % len(_COLOURS)], _MARKERS[index % len(_MARKERS)]
        marks = dict.fromkeys(f" [{notes.index(note) + 1}]" for note in map(_note_of, own) if note)
        (lines[printable(agent) + "".join(marks)],) = panel.plot(places, values, color=colour, marker=marker, ms=4)
        panel.fill_between(places, low, high, color=colour, alpha=0.1, linewidth=0)
    panel.set(xlabel=_label_of(axis.keyword), ylabel=_label_of(metric))
    if axis.is_logarithmic:
        panel.set_xscale("log")
        panel.set_xticks([], minor=True)
        panel.set_xticks(places, [f"{place:g}" for place in places])
    elif axis.ticks:
        panel.set_xticks(places, [printable(tick)[-_LONGEST_LABEL:] for tick in axis.ticks])
    if _is_share(metric):
        panel.yaxis.set_major_formatter(PercentFormatter(1))
    panel.grid(alpha=0.25)
    return lines
