"""The short tables, which the README and the tasks' pages quote."""

from collections.abc import Sequence

from ofdma_agents.base.shipped import SHIPPED
from ofdma_agents.scoring.table import with_interval
from ofdma_experiments.benchmark.standing import CHARGED_FUTURE, FUTURE, NOTHING_MORE, PAST_CHANNEL
from ofdma_experiments.benchmark.summary import METRICS, Row, interval_of
from ofdma_experiments.catalogue import BASELINE_KINDS
from ofdma_experiments.tables import markdown_table, markdown_text

SHARE, LEAD = "share_of_tightest_bound", "lead_over_strongest"
_COLUMNS = {
    "textbook rule": ("textbook rule",),
    "strongest baseline": BASELINE_KINDS,
    "best stock algorithm": ("stock algorithm",),
    "best learner": ("stock algorithm", "learner"),
}
_SMALL_LEAD = 1e-4  # on a single slot, the best agents differ by less than a table's usual last digit
_UNKNOWN = "Nobody knows how much of the gap a scheduler can close."
_ABOUT_BOUNDS = {
    NOTHING_MORE: "The bound knows only what a scheduler may. Some of a gap may be its own slack.",
    CHARGED_FUTURE: f"The causal bound pays for foresight, and limits the mean, so a sample may pass it. {_UNKNOWN}",
    FUTURE: f"The bound is that of hindsight. {_UNKNOWN}",
    PAST_CHANNEL: f"The bound is a genie's, which knows the true channel of a few slots ago. {_UNKNOWN}",
    f"{PAST_CHANNEL}, and {CHARGED_FUTURE}": f"The causal bound pays for foresight, but has a genie's CSI. {_UNKNOWN}",
    f"{PAST_CHANNEL}, and {FUTURE}": f"The bound has hindsight and a genie's CSI, and limits the mean. {_UNKNOWN}",
}


def about_bound(row: Row) -> str:
    """What the task's tightest bound knows, and what that means for the gap."""
    return _ABOUT_BOUNDS[row["bound_knows"]]


def label(row: Row) -> str:
    is_one_seed = row["seeds"] == 1 or row["agent"] in SHIPPED
    return markdown_text(row["agent"]) + " (tuned)" * row["is_tuned"] + " (one seed)" * is_one_seed


def cell(row: Row, name: str, style: str) -> str:
    if name == LEAD and row[LEAD] and abs(row[LEAD]) < _SMALL_LEAD:
        style = "+.4%"
    return with_interval(row[name], interval_of(row, name), style).replace("±+", "±")


def is_causal(row: Row) -> bool:
    """Whether the task's tightest bound is one that charges for foresight."""
    return CHARGED_FUTURE in row["bound_knows"]


def metrics_of(rows: Sequence[Row]) -> dict[str, list[str]]:
    """By its title, each column of metrics that a score does not show, such as the packets on time."""
    return {
        title: [with_interval(row[name], None, style) for row in rows]
        for name, (title, style) in METRICS.items()
        if any(row[name] is not None for row in rows)
    }


def overview(tasks: dict[str, list[Row]]) -> list[str]:
    """A line for each task that has a baseline, with the most room first, and then what their bounds know."""
    ranked = [rows for rows in tasks.values() if rows[0]["strongest_baseline"] and rows[0][SHARE] is not None]
    ranked.sort(key=lambda rows: rows[0][SHARE])
    lines = []
    for rows in ranked:
        best = [next((row for row in rows if row["kind"] in kinds), None) for kinds in _COLUMNS.values()]
        lead = cell(best[-1], LEAD, "+.2%") if best[-1] else "–"
        lines.append([markdown_text(rows[0]["task"]), rows[0]["bound_knows"], *map(_entry, best), lead])
    known = {rows[0]["bound_knows"]: about_bound(rows[0]) for rows in ranked}
    key = "\n".join(f"- *{knows.capitalize()}.* {about}" for knows, about in known.items())
    return [markdown_table(["task", "the bound also knows", *_COLUMNS, "its lead"], lines), key] if lines else []


def _entry(row: Row | None) -> str:
    if row is None:
        return "–"
    on_time = "" if row["on_time"] is None else f", {row['on_time']:.0%} on time"
    # Luck moves a share of a bound on the mean, even past 100%, so it is never shown without its interval.
    share = cell(row, SHARE, ".1%") if is_causal(row) else f"{row[SHARE]:.{3 if row[SHARE] > 0.999 else 2}%}"
    return f"{share} {label(row)}{on_time}"


def brief(rows: list[Row]) -> list[str]:
    """One task's agents, and what its bound knows."""
    first, metrics = rows[0], metrics_of(rows)
    bound = "of the causal bound" if is_causal(first) else "of the bound"
    body = [
        [label(row), row["calls"], cell(row, SHARE, ".2%"), cell(row, LEAD, "+.2%"), *cells]
        for row, *cells in zip(rows, *metrics.values(), strict=True)
    ]
    header = [first["task"], "calls", bound, f"lead over {first['strongest_baseline']}", *metrics]
    return [markdown_table(header, body), about_bound(first)]
