"""The benchmark's JSON, CSV and Markdown."""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ofdma_agents.scoring.table import about_plan, telling_share
from ofdma_agents.storage.runs import write_atomically, write_json
from ofdma_experiments.benchmark.headline import LEAD, SHARE, about_bound, cell, is_causal, label, metrics_of, overview
from ofdma_experiments.benchmark.plots import plot_curves, plot_regrets
from ofdma_experiments.benchmark.store import FORMAT_VERSION
from ofdma_experiments.benchmark.summary import Row, interval_of, summarise
from ofdma_experiments.catalogue import about_agent
from ofdma_experiments.tables import as_csv, markdown_table, markdown_text

_LEGEND = """\
Means per subchannel and slot, on evaluation seed {evaluation_seed}. ± gives a 95% interval, over both the
episodes and the training seeds. In the fair task, a share of a bound is a ratio of geometric means.

- A table's first share is of its tightest bound. *Regret* is against the bound with no penalty on foresight.
- *Lead* is an agent's share less that of the strongest baseline, paired by episode. It is ahead if that exceeds its ±.
- *Tuned* marks a baseline whose constants were chosen on training seeds. A name with textbook- before it has none.
- *Knows* is what the agent is given when it acts. *Calls* is whether it then uses a solver, only the formula for
  expected utility, or neither.
- *Gap closed* runs from equal power (0%) to that bound (100%). It is left out under −100%, or past ±100%.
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
        page.append("![How far each agent is from the tightest bound](regret.png)")
    if any(result["training"] for result in results):
        plot_curves([result for result in results if result["training"]], out / "learning_curves.png")
        page.append("The learning curves are on validation seeds, and their regret has no penalty on foresight.")
        page.append("![Validation scores during training](learning_curves.png)")
    for task, group in tasks.items():
        page += [f"## {markdown_text(task)}", _about(group[0]), *_table(group)]
    if errors:
        page += ["## Failed jobs", "\n".join(f"- {key}: {markdown_text(error)}" for key, error in errors.items())]
    write_atomically(out / "leaderboard.md", "\n\n".join(page) + "\n")
    return out / "leaderboard.md"


def _about(row: Row) -> str:
    if row["bound"] is None:
        return f"No bound is proven. {markdown_text(row['read_as'])}".strip()
    causal = "" if row["causal_bound"] is None else f"Causal bound {row['causal_bound']:.5g}. "
    plan = f" {about_plan(row['plan'], row['bound'])}" if row["plan"] else ""
    bounds = f"Bound {row['bound']:.5g}, and {row['perfect_csi_bound']:.5g} with perfect CSI."
    return f"{causal}{bounds} {about_bound(row)}{plan} {markdown_text(row['read_as'])}".strip()


def _table(rows: list[Row]) -> list[str]:
    columns = [("of bound", SHARE, ".3%")]
    if is_causal(rows[0]):
        hindsight = "fraction_of_bound" if rows[0]["geometric_mean_ratio"] is None else "geometric_mean_ratio"
        columns = [("of causal bound", SHARE, ".2%"), ("of hindsight bound", hindsight, ".3%")]
    columns += [("lead", LEAD, "+.2%"), ("regret", "regret", ".3g"), ("gap closed", "gap_closed", ".1%")]
    metrics = metrics_of(rows)
    said = [row["notes"] or about_agent(row["agent"]).get("taught", "") for row in rows]
    notes = list(dict.fromkeys(filter(None, said)))
    body = [
        [
            label(row) + (f" ({notes.index(note) + 1})" if note else ""),
            row["knows"],
            row["calls"],
            *(_cell(row, name, style) for _, name, style in columns),
            *cells,
            f"{row['expected_goodput']:.4g} / {row['realized_goodput']:.4g}",
            f"{row['seeds']} × {row['steps']:,}, {row['cpu_minutes']:.1f} min" if row["seeds"] else "",
        ]
        for row, note, *cells in zip(rows, said, *metrics.values(), strict=True)
    ]
    header = [
        "agent",
        "knows",
        "calls",
        *(title for title, _, _ in columns),
        *metrics,
        "goodput, expected / realised",
        "training",
    ]
    foot = "\n".join(f"{number}. {markdown_text(note)}" for number, note in enumerate(notes, 1))
    return [markdown_table(header, body), *([foot] if foot else [])]


def _cell(row: Row, name: str, style: str) -> str:
    is_untelling = name == "gap_closed" and telling_share(row[name], interval_of(row, name)) is None
    return "–" if is_untelling else cell(row, name, style)
