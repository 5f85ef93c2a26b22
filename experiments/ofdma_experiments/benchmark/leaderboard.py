"""The benchmark's JSON, CSV and Markdown."""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ofdma_agents.scoring.table import about_plan, telling_share, with_interval
from ofdma_agents.storage.runs import write_atomically, write_json
from ofdma_experiments.benchmark.plots import plot_curves, plot_regrets
from ofdma_experiments.benchmark.store import FORMAT_VERSION
from ofdma_experiments.benchmark.summary import Row, interval_of, summarise
from ofdma_experiments.catalogue import about_agent
from ofdma_experiments.tables import as_csv, markdown_table, markdown_text

_LEGEND = """\
Means per subchannel and slot, on evaluation seed {evaluation_seed}. ± gives a 95% interval, over both the
episodes and the training seeds. In the fair task, a share of the bound is a ratio of geometric means.

- *Knows* is what the agent is given when it acts. *Calls* is whether it then uses a solver, only the formula for
  expected utility, or neither.
- *Gap closed* runs from equal power (0%) to the bound (100%). It is left out under −100%, or past ±100%.
- *Lead* is over the task's best classic baseline, paired by episode. An agent is ahead if it exceeds its ±.
- *Training* is seeds × steps, with the CPU time of the slowest run."""


def write_leaderboard(out: Path, results: Sequence[Row], errors: dict[str, str], protocol: dict[str, Any]) -> Path:
    rows = summarise(results)
    jobs = [{name: value for name, value in one.items() if name != "files_read"} for one in results]  # local paths
    write_json(
        out / "results.json", FORMAT_VERSION, {"protocol": protocol, "rows": rows, "failed": errors, "jobs": jobs}
    )
    write_atomically(out / "results.csv", as_csv(rows))
    tasks = {task: list(group) for task, group in itertools.groupby(rows, key=lambda row: row["task"])}
    bounded = {task: group for task, group in tasks.items() if group[0]["bound"] is not None}
    page = ["# Leaderboard", *overview(bounded), _LEGEND.format(**protocol)]
    if bounded:
        plot_regrets(bounded, out / "regret.png")
        page.append("![The regret of each agent](regret.png)")
    if any(result["training"] for result in results):
        plot_curves([result for result in results if result["training"]], out / "learning_curves.png")
        page.append("![Validation scores during training](learning_curves.png)")
    for task, group in tasks.items():
        page += [f"## {markdown_text(task)}", _about(group[0]), *_table(group)]
    if errors:
        page += ["## Failed jobs", "\n".join(f"- {key}: {markdown_text(error)}" for key, error in errors.items())]
    write_atomically(out / "leaderboard.md", "\n\n".join(page) + "\n")
    return out / "leaderboard.md"


def share_name(row: Row) -> str:
    """The name of the row's share of the bound."""
    return "fraction_of_bound" if row["geometric_mean_ratio"] is None else "geometric_mean_ratio"


def percentage(share: float) -> str:
    """With a digit more where it is very near the bound."""
    return f"{share:.{3 if share > 0.999 else 2}%}"


def overview(tasks: dict[str, list[Row]]) -> list[str]:
    """A line for each task that has a classic baseline. Those where it is furthest from the bound come first."""
    lines = []
    for task, rows in tasks.items():
        classic = next((row for row in rows if row["agent"] == row["best_classic"]), None)
        if classic and classic[share_name(classic)] is not None:
            best = classic, next((row for row in rows if row["seeds"]), None)
            cells = [
                f"{percentage(row[share_name(row)])} {markdown_text(row['agent'])}" if row else "–" for row in best
            ]
            lines.append((classic[share_name(classic)], [markdown_text(task), *cells, f"{classic['bound']:.4g}"]))
    header = ["task", "best classic baseline, of the bound", "best learner, of the bound", "bound"]
    return [markdown_table(header, [line for _, line in sorted(lines)])] if lines else []


def _about(row: Row) -> str:
    if row["bound"] is None:
        return f"No bound is proven. {markdown_text(row['read_as'])}".strip()
    plan = f" {about_plan(row['plan'], row['bound'])}" if row["plan"] else ""
    bounds = f"Bound {row['bound']:.5g}, and {row['perfect_csi_bound']:.5g} with perfect CSI."
    return f"{bounds}{plan} {markdown_text(row['read_as'])}".strip()


def _table(rows: list[Row]) -> list[str]:
    columns = [
        ("of bound", share_name(rows[0]), ".3%"),
        ("regret", "regret", ".3g"),
        ("gap closed", "gap_closed", ".1%"),
    ]
    columns += [("lead", "lead", ".2%")]
    said = [row["notes"] or about_agent(row["agent"]).get("taught", "") for row in rows]
    notes = list(dict.fromkeys(filter(None, said)))
    body = [
        [
            markdown_text(row["agent"]) + (f" ({notes.index(note) + 1})" if note else ""),
            row["knows"],
            row["calls"],
            *(_cell(row, name, style) for _, name, style in columns),
            f"{row['expected_goodput']:.4g} / {row['realized_goodput']:.4g}",
            f"{row['seeds']} × {row['steps']:,}, {row['cpu_minutes']:.1f} min" if row["seeds"] else "",
        ]
        for row, note in zip(rows, said, strict=True)
    ]
    header = [
        "agent",
        "knows",
        "calls",
        *(title for title, _, _ in columns),
        "goodput, expected / realised",
        "training",
    ]
    foot = "\n".join(f"{number}. {markdown_text(note)}" for number, note in enumerate(notes, 1))
    return [markdown_table(header, body), *([foot] if foot else [])]


def _cell(row: Row, name: str, style: str) -> str:
    value = telling_share(row[name], interval_of(row, name)) if name == "gap_closed" else row[name]
    return with_interval(value, interval_of(row, name), style)
