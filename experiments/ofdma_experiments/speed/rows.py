"""A measurement, and the row of a table that it makes."""

import statistics
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from ofdma_experiments.tables import markdown_table

_UNITS = {"s": ((1.0, "s"), (1e-3, "ms"), (1e-6, "µs")), "B": ((1e6, "MB"), (1e3, "kB"))}


def _rounded(value: float) -> float:
    """To the three digits that are shown. Ratios are taken of these, so that a reader can check them."""
    return float(f"{value:.3g}")


def _amount(value: float, unit: str) -> str:
    units = _UNITS.get(unit, ((1.0, unit),))
    scale, name = next((one for one in units if abs(value) >= one[0]), units[-1])
    return f"{_digits(value / scale)} {name}"


def _digits(value: float) -> str:
    return f"{_rounded(value):,.0f}" if abs(value) >= 999.5 else f"{value:.3g}"


class Row(NamedTuple):
    """A value for each round, and perhaps as many of what it took turns with. A row with no values is a remark."""

    what: str
    values: tuple[float, ...] = ()
    unit: str = "s"
    against: str = ""
    others: tuple[float, ...] = ()
    is_speedup: bool = False  # whether the ratio is others ÷ values, and not the inverse
    target: float | None = None  # the least speed-up, or else the most that the value may be

    @property
    def value(self) -> float:
        return _rounded(statistics.median(self.values))

    @property
    def other(self) -> float:
        return _rounded(statistics.median(self.others))

    def _ratio(self, value: float, other: float) -> float:
        return _rounded(other) / _rounded(value) if self.is_speedup else _rounded(value) / _rounded(other)

    @property
    def is_met(self) -> bool | None:
        if self.target is None:
            return None
        return self._ratio(self.value, self.other) >= self.target if self.is_speedup else self.value <= self.target

    def cells(self) -> dict[str, str]:
        cells = {"what": self.what, "measured": _amount(self.value, self.unit) if self.values else ""}
        cells |= {"against": self.against, "ratio": "", "range": "", "target": ""}
        if self.others:
            ratios = [self._ratio(*pair) for pair in zip(self.values, self.others, strict=True)]
            cells["against"] += f", {_amount(self.other, self.unit)}"
            cells["ratio"] = f"{_digits(self._ratio(self.value, self.other))}×" + " as fast" * self.is_speedup
            cells["range"] = f"{_digits(min(ratios))}–{_digits(max(ratios))}×" if len(ratios) > 1 else ""
        if self.target is not None:
            limit = f"≥ {self.target:g}×" if self.is_speedup else f"≤ {_amount(self.target, self.unit)}"
            cells["target"] = f"{limit}: {'met' if self.is_met else '**missed**'}"
        return cells

    def brief(self) -> tuple[str, str, str, str]:
        """What, the value, the comparison and the target, for a narrow terminal."""
        cells = self.cells()
        ratio = cells["ratio"] + f" ({cells['range']})" * bool(cells["range"])
        comparison = f"{ratio} against {cells['against']}" if ratio else cells["against"]
        return self.what, cells["measured"], comparison, cells["target"].replace("*", "")

    def as_json(self) -> dict[str, Any]:
        what, measured, comparison, target = self.brief()
        texts = {"what": what, "measured": measured, "comparison": comparison, "target": target.partition(":")[0]}
        return {**texts, "met": self.is_met}


def alone(what: str, values: Iterable[float], unit: str = "s", target: float | None = None) -> Row:
    return Row(what, tuple(map(float, values)), unit, target=target)


def beside(what: str, values: Iterable[float], against: str, others: Iterable[float], unit: str = "s") -> Row:
    return Row(what, tuple(map(float, values)), unit, against, tuple(map(float, others)))


def faster(what: str, ours: Iterable[float], against: str, theirs: Iterable[float], target: float | None = None) -> Row:
    return beside(what, ours, against, theirs)._replace(is_speedup=True, target=target)


def pooled(rows: Iterable[Row]) -> list[Row]:
    """Rows that measure the same thing become one, with all their rounds."""
    by_name: dict[tuple[str, str], Row] = {}
    for row in rows:
        known = by_name.get((row.what, row.against), row._replace(values=(), others=()))
        by_name[row.what, row.against] = known._replace(
            values=known.values + row.values, others=known.others + row.others
        )
    return list(by_name.values())


def table(rows: Sequence[Row]) -> str:
    """In Markdown, without the columns that would be empty."""
    cells = [row.cells() for row in rows]
    header = [name for name in cells[0] if any(one[name] for one in cells)]
    return markdown_table(header, [[one[name] for name in header] for one in cells])
