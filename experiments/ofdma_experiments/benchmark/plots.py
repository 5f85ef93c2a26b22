"""The leaderboard's plots."""

import itertools
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, NullFormatter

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


def _panels(titles: Sequence[str], height: float = 2.9) -> tuple[Figure, list[Axes]]:
    n_columns = min(len(titles), 3)
    n_rows = -(-len(titles) // n_columns)
    figure = Figure(figsize=(4.4 * n_columns, height * n_rows), layout="constrained")
    panels = [figure.add_subplot(n_rows, n_columns, i + 1) for i in range(len(titles))]
    for panel, title in zip(panels, titles, strict=True):
        panel.set_title(printable(title)[:44], fontsize=10, parse_math=False)
    return figure, panels


def plot_regrets(tasks: dict[str, list[Row]], path: Path) -> None:
    """In percent of the tightest bound. The scale is linear near 0, since a bound on the mean may be passed."""
    figure, panels = _panels(list(tasks), height=max(2.9, 0.9 + 0.17 * max(map(len, tasks.values()))))
    for panel, rows in zip(panels, tasks.values(), strict=True):
        for place, row in enumerate(rows):
            if row[SHARE] is not None:
                shortfalls = 100 * (1 - np.array([row[SHARE], *(interval_of(row, SHARE) or ())]))
                colour, marker = _MARKS.get(row["kind"], (PURPLE, "s"))
                panel.plot(shortfalls[1:], np.full(len(shortfalls) - 1, place), color=colour)
                panel.plot(shortfalls[0], place, marker, color=colour)
        names = [printable(row["agent"])[-30:] + " (tuned)" * row["is_tuned"] for row in rows]
        panel.set_yticks(range(len(rows)), names, parse_math=False, fontsize=8)
        knows = rows[0]["bound_knows"]
        step = 0.01 if knows == NOTHING_MORE else 1.0
        panel.set_xscale("symlog", linthresh=step)
        panel.xaxis.set_major_formatter("{x:g}")
        beyond = "" if knows == NOTHING_MORE else f", which knows\n{knows}"
        panel.set_xlabel(f"% short of the bound{beyond}", fontsize=9)
        panel.set(ylim=(len(rows) - 0.5, -0.5), xlim=(-5 if is_causal(rows[0]) else -step / 5, 130))
        panel.grid(alpha=0.3)
    save_figure(figure, path)


def plot_curves(results: Sequence[Row], path: Path) -> None:
    """Each seed is a line. A task whose bound takes long to compute shows the utility.

    Runs differ a hundredfold in length, so steps are on a log scale, which leaves out step 0.
    """
    agents: dict[str, dict[str, int]] = {}  # by task, each agent's place in the legend
    tasks = list(dict.fromkeys(result["scores"][0]["task"] for result in results))
    styles = list(itertools.product(("-", "--", ":"), (BLUE, ORANGE, GREEN, RED, PURPLE, SKY)))
    figure, panels = _panels(tasks)
    for result in results:
        task, curve = result["scores"][0]["task"], result["training"]["curve"]
        places = agents.setdefault(task, {})
        dashes, colour = styles[places.setdefault(result["agent"], len(places)) % len(styles)]
        label = None if result["training"]["seed"] else result["agent"]
        panel = panels[tasks.index(task)]
        values = np.maximum(curve["regret"], 1e-12) if "regret" in curve else curve["utility"]
        panel.plot(curve["steps"][1:], values[1:], dashes, color=colour, linewidth=1, label=label)
        panel.set(**{"yscale": "log", "ylabel": "regret"} if "regret" in curve else {"ylabel": "utility"})
    for panel in panels:
        panel.set(xlabel="training steps", xscale="log")
        panel.xaxis.set_minor_formatter(NullFormatter())
        panel.xaxis.set_major_formatter(EngFormatter(sep=""))
        if panel.get_legend_handles_labels()[0]:
            panel.legend(fontsize=8, loc="best")
    save_figure(figure, path)
