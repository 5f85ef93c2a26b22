"""Scores, their intervals, and the table that shows them."""

import dataclasses
import io
from dataclasses import dataclass
from typing import Any

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ofdma_agents.scoring.tally import Ratio, Tally
from ofdma_agents.scoring.task import Scoring

Interval = tuple[float, float]

_RESAMPLES = 2000
_SMALLEST_GAP = 1e-7  # of the bound. Under it, the gap from equal power is the solvers' own rounding.


@dataclass(frozen=True)
class Score:
    """One agent's means, per subchannel and slot. A figure that has no meaning here is None."""

    utility: float
    fraction_of_bound: float | None
    regret: float | None
    gap_closed: float | None  # 0 is equal power, and 1 is the bound
    geometric_mean_ratio: float | None  # fair task: the geometric mean of ε + goodput ÷ that of the best plan
    expected_goodput: float
    realized_goodput: float
    jain_index: float | None  # of the users' expected goodputs over an episode
    seconds_per_decision: float
    intervals: dict[str, Interval | None]  # 95%, from one bootstrap over episodes that all agents share
    figures: dict[str, float | None] = dataclasses.field(default_factory=dict)  # those that only this task has


@dataclass(frozen=True)
class Report:
    """What `evaluate` returns. Printing it shows the table."""

    bound: float | None
    perfect_csi_bound: float | None
    agents: dict[str, Score]
    slots: int
    episodes: int

    def as_dict(self) -> dict[str, Any]:
        """What `ofdma-gym evaluate --json` prints."""
        agents = {name: dataclasses.asdict(score) for name, score in self.agents.items()}
        return {"bound": self.bound, "perfect_csi_bound": self.perfect_csi_bound, "agents": agents}

    def __str__(self) -> str:
        ratio = ("of bound", "fraction_of_bound", ".3%")
        columns = [("utility", "utility", ".5g"), ratio, ("regret", "regret", ".3g")]
        if any(score.geometric_mean_ratio is not None for score in self.agents.values()):
            columns = [columns[2], ("geometric\nmean ratio", "geometric_mean_ratio", ".3%"), columns[0]]
        columns += [
            ("equal-power\ngap closed", "gap_closed", ".1%"),
            ("expected\ngoodput", "expected_goodput", ".4g"),
            ("realised\ngoodput", "realized_goodput", ".4g"),
            ("Jain's\nindex", "jain_index", ".3f"),
        ]
        table = Table("agent", box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for title in (*(column[0] for column in columns), "µs a\ndecision"):
            table.add_column(title, justify="right")
        for name, score in self.agents.items():
            cells = [_cell(score, field, style) for _, field, style in columns]
            table.add_row(Text(printable(name)), *cells, f"{score.seconds_per_decision * 1e6:.1f}")
        page = io.StringIO()
        Console(file=page, width=1000, color_system=None).print(table)
        lines = [line.rstrip() for line in page.getvalue().splitlines()]
        return "\n".join(
            [
                *lines,
                "",
                f"Bound {self.bound:.5g}, and {self.perfect_csi_bound:.5g} with perfect CSI, over {self.slots} slots.",
                f"± is the longer side of a 95% paired bootstrap interval over {self.episodes} episodes."
                if self.episodes > 1
                else "Intervals need more than one episode.",
            ]
        )


def printable(text: str) -> str:
    """`text` with its control characters spelled out, so that it cannot steer a terminal or break a line."""
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)


def with_interval(value: float | None, interval: Interval | None, style: str) -> str:
    if value is None or interval is None:
        return "–" if value is None else format(value, style)
    reach = max(value - interval[0], interval[1] - value)
    return f"{value:{style}} ±{reach:{style if style.endswith('%') else '.1g'}}"


def _cell(score: Score, field: str, style: str) -> str:
    # The other figures vary with the channels, which all agents share. Their intervals are in the JSON.
    is_paired = field in ("fraction_of_bound", "regret", "gap_closed", "geometric_mean_ratio")
    return with_interval(getattr(score, field), score.intervals[field] if is_paired else None, style)


def score(tally: Tally, equal_power: Tally, bounds: np.ndarray | None, lengths: np.ndarray, scoring: Scoring) -> Score:
    goodput, squares = tally.goodput_by_user.sum(axis=1), (tally.goodput_by_user**2).sum(axis=1)
    n_users = tally.goodput_by_user.shape[1]
    common: dict[str, Ratio | float | None] = {
        "utility": Ratio(tally.utility, lengths),
        **dict.fromkeys(["fraction_of_bound", "regret", "gap_closed", "geometric_mean_ratio"]),
        "expected_goodput": Ratio(goodput, lengths),
        "realized_goodput": Ratio(tally.realized_goodput, lengths),
        "jain_index": Ratio(goodput**2 / np.where(squares > 0, n_users * squares, 1), squares > 0),
    }
    if bounds is not None:
        common |= scoring.against_bound(tally.utility, bounds)
        common["regret"] = Ratio(bounds - tally.utility, lengths)
        gap = bounds - equal_power.utility
        if gap.sum() > _SMALLEST_GAP * abs(bounds.sum()):
            common["gap_closed"] = Ratio(tally.utility - equal_power.utility, gap)
    own = tally.figures()
    values: dict[str, Any] = {}
    intervals: dict[str, Interval | None] = {}
    for name, figure in (common | own).items():
        values[name], intervals[name] = estimate(figure) if isinstance(figure, Ratio) else (figure, None)
    return Score(
        **{name: values[name] for name in common},
        seconds_per_decision=tally.seconds / tally.decisions,
        intervals=intervals,
        figures={name: values[name] for name in own},
    )


def estimate(ratio: Ratio) -> tuple[float | None, Interval | None]:
    top, bottom = np.array(ratio, np.float64)
    if bottom.sum() <= 0:
        return None, None
    picks = np.random.default_rng(0).integers(len(top), size=(_RESAMPLES, len(top)))
    tops, bottoms = top[picks].sum(axis=1), bottom[picks].sum(axis=1)
    low, high = np.quantile(tops[bottoms > 0] / bottoms[bottoms > 0], [0.025, 0.975])
    return float(top.sum() / bottom.sum()), (float(low), float(high)) if len(top) > 1 else None
