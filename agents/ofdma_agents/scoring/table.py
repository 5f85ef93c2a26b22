"""A `Report` as plain text. It prints itself through this module, which therefore cannot name its type."""

import io
import re
import sys
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ofdma_agents.base.intervals import Interval

WIDTH = 80  # columns
_LONGEST_LABEL = 32  # a longer one gets a line to itself
_WIDEST_TITLE = 14  # of a column that is named after an agent
_GAP_BETWEEN_COLUMNS = 2
_RULE_UNDER_HEAD = box.Box("    \n    \n -- \n    \n    \n    \n    \n    \n", ascii=True)
_IN_ASCII = {"±": "+/-", "µ": "u", "–": "-", "−": "-", "×": "x", "÷": "/"}


class _Column(NamedTuple):
    title: str
    field: str
    style: str
    is_paired: bool = False  # the others vary with the channels, which all agents share, so they show no interval


_UTILITY = _Column("utility", "utility", ".5g")
_FRACTION = _Column("of bound", "fraction_of_bound", ".3%", is_paired=True)
_CAUSAL = _Column("of causal\nbound", "fraction_of_causal_bound", ".2%", is_paired=True)
_REGRET = _Column("regret", "regret", ".3g", is_paired=True)
_GEOMETRIC = _Column("geometric\nmean ratio", "geometric_mean_ratio", ".3%", is_paired=True)
_GAP = _Column("equal-power\ngap closed", "gap_closed", ".1%", is_paired=True)
_GOODPUTS = (
    _Column("expected\ngoodput", "expected_goodput", ".4g"),
    _Column("realised\ngoodput", "realized_goodput", ".4g"),
    _Column("Jain's\nindex", "jain_index", ".3f"),
)


def printable(text: str) -> str:
    """`text` with its control characters spelled out, so that it cannot steer a terminal or break a line."""
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)


def with_interval(value: float | None, interval: Interval | None, style: str) -> str:
    if value is None or interval is None:
        return "–" if value is None else format(value, style)
    reach = max(value - interval[0], interval[1] - value)
    return f"{value:{style}} ±{reach:{style if style.endswith('%') else '.1g'}}"


def telling_share(share: float | None, interval: Interval | None) -> float | None:
    """A share of a gap. One under −100%, or unsure by over 100%, says only that the gap is small, so it is left out."""
    return None if share is None or share < -1 or (interval and interval[1] - interval[0] > 2) else share


def table_of(report: Any) -> str:
    notes = list(dict.fromkeys(note for score in report.agents.values() for note in score.notes))
    labels = [
        printable(name) + "".join(f" [{notes.index(note) + 1}]" for note in score.notes)
        for name, score in report.agents.items()
    ]
    scores = list(report.agents.values())
    leading, others = (
        [[column.title, *(_cell(score, column) for score in scores)] for column in columns]
        for columns in (_leading_columns(report), _GOODPUTS)
    )
    others.append(["µs a\ndecision", *(f"{score.seconds_per_decision * 1e6:.1f}" for score in scores)])
    lines = [*stacked(["agent", *labels], leading), *stacked(["agent", *labels], others)]
    if metrics := dict.fromkeys(name for score in scores for name in score.figures):
        by_agent = [
            [
                textwrap.fill(printable(name), _WIDEST_TITLE),
                *(with_interval(score.figures.get(metric), None, ".4g") for metric in metrics),
            ]
            for name, score in report.agents.items()
        ]
        lines += stacked(["metric", *map(printable, metrics)], by_agent)
    foot = [
        *_about_bounds(report),
        *map(about_trace, report.traces),
        *report.notes,
        *(f"[{i + 1}] {note}" for i, note in enumerate(notes)),
    ]
    return "\n".join([*lines, *(wrapped(_encodable(printable(line))) for line in foot)])


def about_trace(trace: Mapping[str, Any]) -> str:
    if "packets" in trace:
        return f"{trace['file']} was read as {trace['packets']} packets over {trace['seconds']:.4g} s ({trace['how']})."
    sizes = f"{trace['slots']} slots, {trace['subchannels']} subchannels and {trace['users']} users"
    return f"{trace['file']} was read as {sizes}" + (f": {trace['how']}." if trace.get("how") else ".")


def about_plan(plan: float, bound: float) -> str:
    return f"A plan with time sharing that the env cannot play earns {plan / bound:.2%} of the bound, in hindsight."


def _leading_columns(report: Any) -> list[_Column]:
    if report.bound is None:
        return [_UTILITY._replace(is_paired=True)]
    tightest = [_CAUSAL] if report.causal_bound is not None and report.causal_bound < report.bound else []
    if any(score.geometric_mean_ratio is not None for score in report.agents.values()):
        return [*tightest, _REGRET, _GEOMETRIC, _UTILITY, _GAP]
    return [*tightest, _UTILITY, _FRACTION, _REGRET, _GAP]


def _cell(score: Any, column: _Column) -> str:
    interval = score.intervals[column.field] if column.is_paired else None
    value = getattr(score, column.field)
    return with_interval(telling_share(value, interval) if column is _GAP else value, interval, column.style)


def _about_bounds(report: Any) -> list[str]:
    if report.bound is None:
        lines = [f"No bound is proven here. The scores are over {report.slots} slots."]
    else:
        perfect = "" if report.perfect_csi_bound is None else f", and {report.perfect_csi_bound:.5g} with perfect CSI"
        lines = [f"Bound {report.bound:.5g}{perfect}, over {report.slots} slots."]
    if report.causal_bound not in (None, report.bound):
        causal = f"Causal bound {with_interval(report.causal_bound, report.causal_interval, '.5g')}."
        lines.insert(0 if report.causal_bound < report.bound else 1, causal)
    if report.holds_on_mean:
        lines.append("The bound is on the mean. Returns follow real outcomes, so a lucky episode may pass it.")
    if report.bound == 0:
        lines.append("Nothing could be earned in these episodes. If traffic is sparse, score more slots.")
    if report.plan is not None and report.bound:
        lines.append(about_plan(report.plan, report.bound))
    if report.episodes == 1:
        return [*lines, "Intervals need more than one episode."]
    return [*lines, f"± gives a 95% interval over {report.episodes} episodes, which all agents share."]


def wrapped(text: str, indent: str = "") -> str:
    """`text` in lines of `WIDTH`, broken between sentences where that is enough. A word or a path is never broken."""
    lines: list[str] = []
    for sentence in re.split(r"(?<=[.?]) (?=[A-Z])", text):
        if lines and len(lines[-1]) + 1 + len(sentence) <= WIDTH:
            lines[-1] += " " + sentence
        else:
            lines += textwrap.wrap(
                sentence,
                WIDTH,
                initial_indent=indent,
                subsequent_indent=indent,
                break_long_words=False,
                break_on_hyphens=False,
            )
    return "\n".join(lines)


def stacked(labels: Sequence[str], columns: Sequence[Sequence[str]]) -> list[str]:
    """The lines of as many tables as the columns need, each with the labels at its left and an empty line under it.

    The labels and each column start with their title.
    """
    beside = [label if _width_of([label]) <= _LONGEST_LABEL else "" for label in labels]
    tables: list[list[Sequence[str]]] = []
    for column in columns:
        if tables and sum(_width_of(one) + _GAP_BETWEEN_COLUMNS for one in tables[-1]) + _width_of(column) <= WIDTH:
            tables[-1].append(column)
        else:
            tables.append([beside, column])
    lines = []
    for table in tables:
        titles, *rows = zip(*table, strict=True)
        drawn = aligned(titles, rows)
        lines += drawn[: len(drawn) - len(rows)]
        for label, shown, line in zip(labels[1:], beside[1:], drawn[len(drawn) - len(rows) :], strict=True):
            lines += [line] if label == shown else [_encodable(label), line]
        lines.append("")
    return lines


def _width_of(cells: Sequence[str]) -> int:
    return max(cell_len(line) for cell in cells for line in _encodable(cell).split("\n"))


def aligned(titles: Sequence[str], rows: Sequence[Sequence[str]], numeric: bool = True) -> list[str]:
    """The lines of a table, whose widest cells wrap. If `numeric`, all columns but the first go to the right."""
    table = Table(box=_RULE_UNDER_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for i, title in enumerate(titles):
        table.add_column(Text(_encodable(title)), justify="right" if i and numeric else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(_encodable(cell)) for cell in row))
    page = io.StringIO()
    Console(file=page, width=WIDTH, color_system=None, legacy_windows=False, force_jupyter=False).print(table)
    return [line.rstrip() for line in page.getvalue().splitlines()]


def _encodable(text: str) -> str:
    """`text` in the characters that standard output can take, so that printing it never fails."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"

    def spelled(character: str) -> str:
        escaped = character.encode(encoding, "backslashreplace").decode(encoding)
        return character if escaped == character else _IN_ASCII.get(character, escaped)

    return text if text.isascii() else "".join(map(spelled, text))
