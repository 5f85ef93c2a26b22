"""Columns with names or numbers, whether they came from text, a capture or a DataFrame."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ofdma_gym import checks
from ofdma_gym.files.names import bare_name, natural_order, plain_name

MEND_MISSING = "Set trace_missing to 'drop' to leave out their slots, or to 'hold' to repeat the value before each"
_MISSING = ("", "na", "nan", "null", "none")  # as plain names, so also `-` and `#N/A`
_SPELLINGS = str.maketrans({",": ".", "\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "'": None})


def parse_number(cell: str) -> float | complex | None:
    """The value of `1.5`, `1,5`, `1+2i`, `(1+2j)` and the like, or None. It is complex only if written so."""
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        cell = re.sub(r"\s*([-+])\s*", r"\1", cell.strip().translate(_SPELLINGS)).replace("+-", "-")
    try:
        return complex(re.sub("i$", "j", cell)) if cell[1:].lower().endswith(("i", "j", "j)")) else float(cell)
    except ValueError:
        return None


def as_text(cell: Any) -> str:
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell).strip()


@dataclass
class Table:
    columns: list[np.ndarray]  # of numbers, or else of objects
    header: list[str]  # empty if the columns have no names
    lines: np.ndarray | None = None  # each row's, in a text file
    titles: str = ""  # the text above the rows
    cut_hint: str = ""  # for a fault in the last row
    fills_missing: bool | None = None  # whether a missing cell is NaN. With False, its refusal offers that.
    used: set[int] = field(default_factory=set)  # the columns that have been read

    @classmethod
    def of(cls, data: Any) -> "Table":
        """From a DataFrame, whose index is a column unless it is unnamed whole numbers, or from an array."""
        import pandas as pd

        frame = pd.DataFrame(data)
        if frame.empty:
            raise ValueError("it is empty")
        if frame.index.name is None and frame.index.dtype.kind in "mM":
            frame = frame.rename_axis("time")
        if (any(frame.index.names) or frame.index.dtype.kind != "i") and frame.index.name not in frame:
            frame = frame.reset_index()
        table = cls([], [] if frame.columns.dtype.kind == "i" else list(map(str, frame.columns)))
        for number, (_, cells) in enumerate(frame.items()):
            if cells.dtype.kind == "m" and table.header:
                cells, table.header[number] = cells.dt.total_seconds(), "time (s)"
            values = cells.to_numpy("datetime64[ns]" if cells.dtype.kind == "M" else None)
            table.columns.append(values if values.dtype.kind in "iufcM" else cells.to_numpy(object, na_value=""))
        return table

    def __len__(self) -> int:
        return len(self.columns[0])

    def line(self, row: int | np.integer) -> str:
        return f"row {row} (counting from 0)" if self.lines is None else f"line {self.lines[row]}"

    def name(self, column: int) -> str:
        return (self.header and self.header[column]) or str(column + 1)

    def filled(self) -> list[int]:
        """The columns that are not wholly empty."""
        return [column for column, cells in enumerate(self.columns) if any(map(as_text, cells))]

    def has_numbers(self, column: int) -> bool:
        return any(parse_number(str(cell)) is not None for cell in self.columns[column][:1000])

    def unread(self) -> str:
        names = [self.name(column) for column in self.filled() if column not in self.used]
        return f" (columns not read: {', '.join(names[:30])}{', ...' * (len(names) > 30)})" if names else ""

    def column_named(self, name: str, what: str, forms: Sequence[Callable] = (str, plain_name, bare_name)) -> int:
        """By its header as written, or without case and punctuation, or without its unit, or by its number from 1."""
        for form in forms:
            if found := [column for column, cell in enumerate(self.header) if form(cell) == form(name) != ""]:
                if len(found) > 1:
                    raise ValueError(f"the header has the column {name!r} twice")
                return found[0]
        if name.isdecimal() and 1 <= int(name) <= len(self.columns):
            return int(name) - 1
        raise ValueError(checks.unknown(what, name, [self.name(column) for column in self.filled()]))

    def find(self, aliases: Mapping[str, Sequence[str]]) -> dict[str, int]:
        """The column of each role that the header has. A role's earlier names are preferred to its later ones."""
        names = [plain_name(cell) for cell in self.header]
        found = {role: one for role, known in aliases.items() for one in reversed(known) if one in names}
        return {role: self.column_named(name, "column", [plain_name]) for role, name in found.items()}

    def given(self, keyword: str, value: Any, roles: Collection[str]) -> dict[str, list[int]]:
        """The columns that a user names for some roles, in a dict or in text such as `slot=frame+slot,user=IMSI`."""
        if isinstance(value, str) and all("=" in entry for entry in value.split(",")):
            entries = [entry.split("=", 1) for entry in value.split(",")]
            value = {role: listed.split("+") if listed.strip() else [] for role, listed in entries}
        if not isinstance(value, Mapping | None):
            raise ValueError(f"{keyword} must be like '{next(iter(roles))}=time,user=IMSI', or a dict, got {value!r}")
        found = {}
        for role, listed in (value or {}).items():
            role = checks.choice(f"role in {keyword}", str(role).strip().lower().removesuffix("s"), roles)
            names = [name for name in (listed if isinstance(listed, list | tuple) else [listed]) if name is not None]
            found[role] = [self.column_named(str(name).strip(), f"column in {keyword}") for name in names]
            if role not in ("slot", "subchannel", "user") and len(names) != 1:
                raise ValueError(f"{role} in {keyword} needs one column, got {listed!r}")
        return found

    def numbers(self, columns: Sequence[int], parse: Callable[[str], Any] = parse_number) -> np.ndarray:
        """These columns as (rows, columns): float64, or complex128 if any cell is written as complex."""
        self.used.update(columns)
        parsed, faults = zip(*(self._numbers(column, parse) for column in columns), strict=True)
        values = np.column_stack(parsed)
        for fault in filter(None, () if self.fills_missing else faults):
            count = f". {np.isnan(values).sum():,} of its {values.size:,} cells are missing. {MEND_MISSING}"
            raise ValueError(fault + count * (self.fills_missing is False))
        if (comma := self._first_with(",", columns, "O")) and (point := self._first_with(".", columns, "Of")):
            raise ValueError(f"{comma} and {point} leave the decimal mark ambiguous. Use no thousands separators")
        return values.astype(np.result_type(values, float), copy=False)

    def _numbers(self, column: int, parse: Callable[[str], Any]) -> tuple[np.ndarray, str]:
        """With NaN for a missing cell, and where the first of those is."""
        if (cells := self.columns[column]).dtype.kind in "iufc":
            return cells, ""
        if None not in (values := list(map(parse, map(str, cells)))):
            return np.array(values), ""
        faulty = [row for row, value in enumerate(values) if value is None]
        row = next((row for row in faulty if plain_name(str(cells[row])) not in _MISSING), faulty[0])
        fault = f"{cell[:40]!r}, which is not a number" if (cell := as_text(cells[row])) else "an empty cell"
        fault += ". Leave out thousands separators" * bool(re.search(r"\d[.,\s]\d{3}[.,\s]\d", cell))
        fault = f"in column {self.name(column)}, {self.line(row)} has {fault}{self.cut_hint * (row == len(self) - 1)}"
        if plain_name(cell) not in _MISSING:
            raise ValueError(fault)
        return np.array([np.nan if value is None else value for value in values]), fault

    def _first_with(self, mark: str, columns: Sequence[int], kinds: str) -> str:
        for cells in (self.columns[column] for column in columns if self.columns[column].dtype.kind in kinds):
            rows = range(len(cells)) if mark in "".join(map(str, cells)) else ()
            for row in (row for row in rows if mark in as_text(cells[row])):
                return f"{as_text(cells[row])!r} on {self.line(row)}"
        return ""

    def distinct(self, column: int, key: Callable[[str], Any] = str) -> tuple[list[str], np.ndarray]:
        """A column's labels as they are met, and each row's index among them. Those with one `key` are one label."""
        import pandas as pd

        codes, cells = pd.factorize(self.columns[column], use_na_sentinel=False)
        labels = ["" if cell != cell else as_text(cell) for cell in cells]
        merged = pd.factorize(np.array(list(map(key, labels)), object))[0]
        return [labels[first] for first in np.unique(merged, return_index=True)[1]], merged[codes]

    def labels(self, columns: Sequence[int], key: Callable[[str], Any] = natural_order) -> tuple[list[str], np.ndarray]:
        """The distinct combinations of these columns, in order (`ue2` before `ue10`), and each row's index in them."""
        names, positions = [""], np.zeros(len(self), int)
        for column in columns:
            own, codes = self.distinct(column, key)
            if "" in own:
                raise ValueError(f"{self.line(np.argmax(codes == own.index('')))} has no {self.name(column)}")
            is_numeric = all(isinstance(number := parse_number(cell), float) and number == number for cell in own)
            keys = np.array(list(map(parse_number if is_numeric else key, own)))  # `3` and `3.0` are one label
            _, firsts, ranks = np.unique(keys, return_index=True, return_inverse=True)
            pairs, positions = np.unique(positions * len(own) + ranks[codes], return_inverse=True)
            names = [f"{names[pair // len(own)]} {own[firsts[pair % len(own)]]}".strip() for pair in pairs]
        return names, positions
