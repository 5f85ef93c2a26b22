"""The leaderboard's plots."""

import itertools
import textwrap
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, Formatter, LogLocator, MaxNLocator, NullFormatter

from ofdma_agents.scoring.scores import printable
from ofdma_experiments.benchmark.headline import SHARE, is_causal
from ofdma_experiments.benchmark.standing import NOTHING_MORE
from ofdma_experiments.benchmark.summary import Row, interval_of
from ofdma_experiments.plots import BLUE, GREEN, ORANGE, PURPLE, RED, SKY, save_figure

_MARKS = {
    "textbook rule": (RED, "o"),
    "baseline": (ORANGE, "o"),
    "stock algorithm": (GREEN, "D"),
    "learner": (BLUE, "D"),
    "untrained": (SKY, "D"),
}
_YOURS = (PURPLE, "s")
_N_COLUMNS = 3
_ROW_INCHES, _MARGIN_INCHES = 0.165, 1.0  # of an agent, and of a panel's title and axis
_LONGEST_NAME = 34  # characters


def _panels(titles: Sequence[str], heights: Sequence[float], heading: str) -> tuple[Figure, list[Axes]]:
    """Each row of panels is as high as its highest needs, in inches."""
    n_columns = min(len(titles), _N_COLUMNS)
    rows = [max(heights[first : first + n_columns]) for first in range(0, len(titles), n_columns)]
    figure = Figure(
        figsize=(max(4.6 * n_columns, 7), sum(rows) + _MARGIN_INCHES * (len(rows) + 1)), layout="constrained"
    )
    grid = figure.add_gridspec(len(rows), n_columns, height_ratios=rows)
    panels = [figure.add_subplot(grid[divmod(i, n_columns)]) for i in range(len(titles))]
    for panel, title in zip(panels, titles, strict=True):
        panel.set_title(textwrap.fill(printable(title), 30, max_lines=3), fontsize=10, parse_math=False)
    figure.suptitle(heading)
    return figure, panels


def plot_regrets(tasks: dict[str, list[Row]], path: Path) -> None:
    """In percent of each task's tightest bound. The tasks with the most room come first, as in the overview."""
    tasks = dict(sorted(tasks.items(), key=lambda item: item[1][0][SHARE] or 1.0))
    figure, panels = _panels(
        list(tasks),
        [max(_ROW_INCHES * len(rows), 0.8) for rows in tasks.values()],
        "How far each agent falls short of the tightest proven bound\nLeft is better. Bars are 95% intervals.",
    )
    for panel, rows in zip(panels, tasks.values(), strict=True):
        _draw_shortfalls(panel, rows)
    kinds = {row["kind"] for rows in tasks.values() for row in rows}
    marks = {kind: _MARKS.get(kind, _YOURS) for kind in [*_MARKS, *sorted(kinds)] if kind in kinds}
    handles = [Line2D([], [], color=colour, marker=marker) for colour, marker in marks.values()]
    # A figure's own legend would lie on its title, so the title's last lines are left empty for it.
    figure.suptitle(figure.get_suptitle() + "\n\n")
    top = 1 - 0.45 / figure.get_figheight()
    figure.legend(handles, marks, loc="upper center", bbox_to_anchor=(0.5, top), ncols=len(marks), fontsize=9)
    save_figure(figure, path)


def _draw_shortfalls(panel: Axes, rows: list[Row]) -> None:
    """The scale is linear near 0. A true shortfall is from 0 to 100%, so intervals are cut there."""
    knows, least = rows[0]["bound_knows"], 0.0
    for place, row in enumerate(rows):
        if row[SHARE] is not None:
            shortfall, *ends = 100 * (1 - np.array([row[SHARE], *(interval_of(row, SHARE) or ())]))
            colour, marker = _MARKS.get(row["kind"], _YOURS)
            panel.plot(np.clip(ends, min(shortfall, 0), max(shortfall, 100)), [place] * len(ends), color=colour)
            panel.plot(shortfall, place, marker, color=colour, markersize=5)
            least = min(least, shortfall)  # a lucky sample may pass a bound on the mean
            number = f"{shortfall:.{3 if abs(shortfall) < 0.1 else 1 + (shortfall < 10)}f}"
            panel.annotate(number, (1.02, place), xycoords=panel.get_yaxis_transform(), va="center", fontsize=8)
    names = [_shortened(printable(row["agent"])) + " (tuned)" * row["is_tuned"] for row in rows]
    panel.set_yticks(range(len(rows)), names, parse_math=False, fontsize=8)
    step = 0.01 if knows == NOTHING_MORE else 1.0
    panel.set_xscale("symlog", linthresh=step)
    panel.xaxis.set_major_formatter("{x:g}")
    panel.tick_params("x", labelsize=8)
    bound = "causal bound" if is_causal(rows[0]) else "bound"
    beyond = "" if knows == NOTHING_MORE else f", which knows {knows}"
    panel.set_xlabel(textwrap.fill(f"% short of the {bound}{beyond}", 38), fontsize=9)
    panel.set(ylim=(len(rows) - 0.5, -0.5), xlim=(1.3 * least - step / 5, 130))
    panel.grid(alpha=0.3)


def _shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else "…" + name[1 - _LONGEST_NAME :]


def plot_curves(results: Sequence[Row], path: Path) -> None:
    """Each seed is a line. A task whose bound takes long to compute shows the utility.

    Runs differ a hundredfold in length, so steps are on a log scale, which leaves out step 0.
    """
    tasks: dict[str, list[Row]] = {}
    for result in results:
        tasks.setdefault(result["scores"][0]["task"], []).append(result)
    heading = "Validation scores during training, per subchannel and slot\nEach line is one seed."
    figure, panels = _panels(list(tasks), [2.3] * len(tasks), heading)
    for panel, own in zip(panels, tasks.values(), strict=True):
        _draw_curves(panel, own)
    save_figure(figure, path)


def _draw_curves(panel: Axes, results: list[Row]) -> None:
    styles = itertools.cycle(itertools.product(("-", "--", ":"), (BLUE, ORANGE, GREEN, RED, PURPLE, SKY)))
    agents = dict(zip(dict.fromkeys(result["agent"] for result in results), styles, strict=False))
    has_regret, lines = all("regret" in result["training"]["curve"] for result in results), {}
    for result in results:
        (dashes, colour), curve = agents[result["agent"]], result["training"]["curve"]
        values = np.maximum(curve["regret"], 1e-12) if has_regret else curve["utility"]
        (lines[result["agent"]],) = panel.plot(curve["steps"][1:], values[1:], dashes, color=colour, linewidth=1)
    panel.set(xlabel="slots of training", xscale="log", yscale="log" if has_regret else "linear")
    panel.set_ylabel("regret (lower is better)" if has_regret else "utility (higher is better)")
    _round_ticks(panel.xaxis, EngFormatter(sep=""))
    if has_regret:
        _round_ticks(panel.yaxis, "{x:g}")
    panel.grid(alpha=0.3)
    panel.legend(
        lines.values(),
        lines,
        loc="upper center",
        bbox_to_anchor=(0.5, -0.22),
        ncols=3,
        fontsize=8,
        columnspacing=1,
        frameon=False,
    )


def _round_ticks(axis: Axis, formatter: Formatter | str) -> None:
    """At least two labels on a log scale, however short it is."""
    low, high = axis.get_view_interval()
    decades = np.log10(high / low)
    locator = MaxNLocator(4) if decades < 0.8 else LogLocator(subs=(1, 2, 5) if decades < 2 else (1,))
    axis.set(major_locator=locator, major_formatter=formatter, minor_formatter=NullFormatter())
