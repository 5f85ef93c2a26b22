"""The benchmark's JSON, CSV, Markdown and plots."""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from ofdma_agents.runs import write_atomically, write_json
from ofdma_agents.scoring.scores import printable, with_interval
from ofdma_experiments.benchmark.store import FORMAT_VERSION
from ofdma_experiments.benchmark.summary import summarise
from ofdma_experiments.plots import BLUE, GREEN, ORANGE, PURPLE, RED, SKY, save_figure
from ofdma_experiments.tables import as_csv, markdown_table, markdown_text

Row = dict[str, Any]

_LEGEND = """\
Means per subchannel and slot, over {slots} slots of evaluation seed {evaluation_seed}. ± is the longer side of a 95%
interval: Student's t across training seeds, or else a bootstrap over episodes.

- *Gap closed* runs from equal power (0%) to the bound (100%).
- *Share of best* runs from equal power to the best oracle agent. In a sequential task it runs from the myopic `dsra`
  to the strongest causal baseline.
- *Training* is seeds × steps, with the CPU time of the slowest run."""


def write_leaderboard(out: Path, results: Sequence[Row], errors: dict[str, str], protocol: dict[str, int]) -> Path:
    rows = summarise(results)
    jobs = [
        {name: value for name, value in result.items() if name != "files_read"} for result in results
    ]  # local paths
    write_json(
        out / "results.json", FORMAT_VERSION, {"protocol": protocol, "rows": rows, "failed": errors, "jobs": jobs}
    )
    write_atomically(out / "results.csv", as_csv(rows))
    tasks = {task: list(group) for task, group in itertools.groupby(rows, key=lambda row: row["task"])}
    page = ["# Leaderboard", _LEGEND.format(**protocol)]
    if tasks:
        _plot_regrets(tasks, out / "regret.png")
        page.append("![The regret of each agent](regret.png)")
    if any(result["training"] for result in results):
        _plot_curves([result for result in results if result["training"]], out / "learning_curves.png")
        page.append("![Regret on validation seeds during training](learning_curves.png)")
    for task, group in tasks.items():
        bounds = f"Bound {group[0]['bound']:.5g}, and {group[0]['perfect_csi_bound']:.5g} with perfect CSI."
        page += [f"## {markdown_text(task)}", bounds, _table(group)]
    if errors:
        page += ["## Failed jobs", "\n".join(f"- {key}: {markdown_text(error)}" for key, error in errors.items())]
    write_atomically(out / "leaderboard.md", "\n\n".join(page) + "\n")
    return out / "leaderboard.md"


def _table(rows: list[Row]) -> str:
    columns = [("of bound", "fraction_of_bound", ".3%"), ("regret", "regret", ".3g")]
    if rows[0]["geometric_mean_ratio"] is not None:
        columns = [columns[1], ("geometric mean ratio", "geometric_mean_ratio", ".2%")]
    columns += [("gap closed", "gap_closed", ".1%"), ("share of best", "share_of_best", ".1%")]
    body = [
        [
            markdown_text(row["agent"]),
            *(with_interval(row[name], _interval(row, name), style) for _, name, style in columns),
            f"{row['expected_goodput']:.4g} / {row['realized_goodput']:.4g}",
            f"{row['seeds']} × {row['steps']:,}, {row['cpu_minutes']:.1f} min" if row["seeds"] else "",
        ]
        for row in rows
    ]
    return markdown_table(
        ["agent", *(column[0] for column in columns), "goodput, expected / realised", "training"], body
    )


def _interval(row: Row, name: str) -> tuple[float, float] | None:
    return None if row[f"{name}_low"] is None else (row[f"{name}_low"], row[f"{name}_high"])


def _panels(titles: Sequence[str]) -> tuple[Figure, list[Axes]]:
    n_columns = min(len(titles), 3)
    n_rows = -(-len(titles) // n_columns)
    figure = Figure(figsize=(4.4 * n_columns, 2.9 * n_rows), layout="constrained")
    panels = [figure.add_subplot(n_rows, n_columns, i + 1) for i in range(len(titles))]
    for panel, title in zip(panels, titles, strict=True):
        panel.set_title(printable(title)[:44], fontsize=10, parse_math=False)
    return figure, panels


def _plot_regrets(tasks: dict[str, list[Row]], path: Path) -> None:
    figure, panels = _panels(list(tasks))
    for panel, rows in zip(panels, tasks.values(), strict=True):
        for place, row in enumerate(rows):
            low, high = _interval(row, "regret") or (row["regret"], row["regret"])
            colour, marker = (BLUE, "D") if row["seeds"] else (ORANGE, "o")
            panel.plot(np.maximum([max(low, row["regret"] / 10), high], 1e-12), [place, place], color=colour)
            panel.plot(max(row["regret"], 1e-12), place, marker, color=colour)
        panel.set_yticks(range(len(rows)), [printable(row["agent"])[-24:] for row in rows], parse_math=False)
        panel.set(xscale="log", xlabel="regret", ylim=(len(rows) - 0.5, -0.5))
        panel.tick_params(which="minor", labelbottom=False)
        panel.grid(alpha=0.3)
    save_figure(figure, path)


def _plot_curves(results: Sequence[Row], path: Path) -> None:
    """Each seed is a line."""
    tasks, agents = (
        list(dict.fromkeys(names))
        for names in zip(*((r["scores"][0]["task"], r["agent"]) for r in results), strict=True)
    )
    styles = dict(
        zip(agents, itertools.cycle(zip((BLUE, ORANGE, GREEN, RED, PURPLE, SKY), itertools.cycle(("-", "--", ":")))))
    )
    figure, panels = _panels(tasks)
    for result in results:
        curve, (colour, dashes) = result["training"]["curve"], styles[result["agent"]]
        label = None if result["training"]["seed"] else result["agent"]
        panel = panels[tasks.index(result["scores"][0]["task"])]
        panel.plot(curve["steps"], np.maximum(curve["regret"], 1e-12), dashes, color=colour, linewidth=1, label=label)
    for panel in panels:
        panel.set(yscale="log", xlabel="training steps", ylabel="regret")
        panel.xaxis.set_major_formatter(EngFormatter(sep=""))
        if panel.get_legend_handles_labels()[0]:
            panel.legend(fontsize=8, loc="upper right")
    save_figure(figure, path)
