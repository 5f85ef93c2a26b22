"""Delimited text, as programs and spreadsheets in any locale save it."""

import csv
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ofdma_gym import checks

_DELIMITERS = "\t;,| "  # of two that explain the rows equally well, the earlier is taken
_SAMPLE_ROWS, _SAMPLE_CHARACTERS = 20, 2000
_MAX_TITLE_ROWS = 100
_SPELLINGS = str.maketrans({",": ".", "\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "'": None})
_SPACED_SIGN = re.compile(r"\s*([-+])\s*")
_COMMENT = re.compile(r"%|#(?![A-Z]+[/!?])")  # but not a spreadsheet's #N/A or #NUM!
_THOUSANDS = re.compile(r"\d[.,\s]\d{3}[.,\s]\d")
_DIGIT = re.compile(r"\d")
_EMPTY_ROW = re.compile(r'[\s,;|"]*')


def parse_number(cell: str) -> float | complex | None:
    """The value of `1.5`, `1,5`, `1+2i`, `(1+2j)` and the like, or None. It is complex only if written so."""
    number = _literal(cell)
    if number is None:
        number = _literal(_SPACED_SIGN.sub(r"\1", cell.strip().translate(_SPELLINGS)).replace("+-", "-"))
    return number


def _literal(cell: str) -> float | complex | None:
    try:
        if len(cell) > 1 and cell.endswith(("i", "j", "j)")):
            return complex(cell[:-1] + "j" if cell[-1] == "i" else cell)
        return float(cell)
    except ValueError:
        return None


def plain_name(header: str) -> str:
    """A header without its case, spaces and punctuation: `SNR (dB)` and `snr_db` are both `snrdb`."""
    return re.sub(r"[\W_]", "", header.casefold().replace("%", "percent"))


def bare_name(header: str) -> str:
    """The plain name, without a unit in brackets."""
    return plain_name(re.sub(r"[(\[].*", "", header))


class Table:
    """The rows of a file. `header` is empty, and titles count as rows, until `find_header` or `skip` passes them."""

    def __init__(self, lines: list[str]) -> None:
        self.may_be_cut = bool(lines[-1].strip())  # programs end their last line
        self._line_numbers = [number for number, line in enumerate(lines, 1) if not _EMPTY_ROW.fullmatch(line)]
        self._lines = [lines[number - 1] for number in self._line_numbers]
        sample = [line[:_SAMPLE_CHARACTERS] for line in self._lines[-_SAMPLE_ROWS:]]
        self._delimiter = max(_DELIMITERS, key=lambda delimiter: _share_of_numbers(sample, delimiter))
        if not _share_of_numbers(sample, self._delimiter):
            raise ValueError("it holds no rows of numbers")
        self.header: list[str] = []
        self.first_column = 0  # 1 where a table with no header has row numbers

    def __len__(self) -> int:
        return len(self._lines)

    def line(self, row: int | np.integer) -> str:
        return f"line {self._line_numbers[row]}"

    def cells(self, row: int) -> list[str]:
        """The cells of a row, without the empty ones at its end."""
        cells = [cell.strip() for cell in next(_split([self._lines[row].lstrip("#% ")], self._delimiter), [])]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def skip(self, n_rows: int) -> None:
        """Drop the first rows, and the `#` comments among the rest."""
        kept = [row for row in range(n_rows, len(self)) if not _COMMENT.match(self._lines[row])]
        if not kept:
            raise ValueError("it holds no rows of numbers under its header")
        self._lines = [self._lines[row] for row in kept]
        self._line_numbers = [self._line_numbers[row] for row in kept]

    def find_header(self, names: Collection[str]) -> bool:
        """Take as the header the leading row with the most of these plain names, if one has at least two."""
        rows = range(min(len(self), _MAX_TITLE_ROWS))
        matches, row = max((len({plain_name(cell) for cell in self.cells(row)} & set(names)), -row) for row in rows)
        if matches < 2:
            return False
        self.take_header(-row)
        return True

    def take_header(self, row: int) -> None:
        """A row of units under it joins it, so that `gain` over `dB` becomes `gain (dB)`."""
        self.header = self.cells(row)
        self.skip(row + 1)
        if (
            len(self) > 1
            and all(parse_number(cell) is None for cell in self.cells(0))
            and not _DIGIT.search(self._lines[0])
        ):
            for column, unit in enumerate(self.cells(0)[: len(self.header)]):
                if plain_name(unit):
                    self.header[column] += f" ({unit.strip('()[] ')})"
            self.skip(1)

    def is_comment(self, row: int) -> bool:
        return bool(_COMMENT.match(self._lines[row]))

    def text(self, column: int) -> list[str]:
        return [cell.strip() for _, (cell,) in self._rows([column])]

    def filled(self, columns: Sequence[int]) -> list[int]:
        """Those of the columns that are not wholly empty."""
        empty = set(columns)
        for row in range(len(self)):
            if not (empty := empty - {column for column, cell in enumerate(self.cells(row)) if cell}):
                break
        return [column for column in columns if column not in empty]

    def column_named(self, name: str, what: str) -> int:
        """By its header as written, or else without case and punctuation, or else without its unit."""
        for form in (str, plain_name, bare_name):
            if found := [column for column, cell in enumerate(self.header) if form(cell) == form(name) != ""]:
                if len(found) > 1:
                    raise ValueError(f"the header has the column {name!r} twice")
                return found[0]
        raise ValueError(checks.unknown(what, name, [cell for cell in self.header if cell]))

    def columns(self, aliases: Mapping[str, Sequence[str]]) -> dict[str, int]:
        """The column of each role that the header has. A role's earlier names are preferred to its later ones."""
        names = [plain_name(cell) for cell in self.header]
        found = {}
        for role, candidates in aliases.items():
            if name := next((name for name in candidates if name in names), None):
                if names.count(name) > 1:
                    raise ValueError(f"the header has the column {self.header[names.index(name)]!r} twice")
                found[role] = names.index(name)
        return found

    def numbers(self, columns: Sequence[int], parse: Callable[[str], Any] = parse_number) -> np.ndarray:
        """These columns as (rows, columns): float64, or complex128 if any cell is written as complex."""
        values = []
        marks: dict[str, str] = {}  # where each decimal mark first appears
        for row, cells in self._rows(columns):
            values.append(numbers := list(map(parse, cells)))
            if None in numbers:
                cell = cells[numbers.index(None)].strip()
                fault = f"{cell[:40]!r}, which is not a number" if cell else "an empty cell"
                if self.header:
                    fault += f", under {self.header[columns[numbers.index(None)]]!r}"
                hint = ". Leave out thousands separators" if _THOUSANDS.search(cell) else ""
                raise ValueError(f"{self.line(row)} has {fault}{hint}{self._cut_hint(row)}")
            joined = "".join(cells)
            for mark in ".,":
                if mark not in marks and mark in joined:
                    marks[mark] = f"{next(cell for cell in cells if mark in cell)!r} on {self.line(row)}"
        if len(marks) > 1:
            raise ValueError(
                f"{marks[',']} and {marks['.']} leave the decimal mark ambiguous. "
                "Use one mark, and no thousands separators"
            )
        return np.array(values)

    def labels(self, column: int) -> tuple[list[str], np.ndarray]:
        """A column's distinct labels, in order (`ue2` before `ue10`), and each row's index among them."""
        cells = self.text(column)
        if "" in cells:
            raise ValueError(f"{self.line(cells.index(''))} has no {self.header[column]}")
        distinct = dict.fromkeys(cells)
        numeric = all(isinstance(number := parse_number(cell), float) and number == number for cell in distinct)
        order: Callable = parse_number if numeric else natural_order
        keys = {cell: order(cell) for cell in distinct}
        names = {key: cell for cell, key in reversed(keys.items())}  # `3` and `3.0` are one label
        ranks = {key: rank for rank, key in enumerate(sorted(names))}
        return [names[key] for key in ranks], np.array([ranks[keys[cell]] for cell in cells])

    def _cut_hint(self, row: int) -> str:
        return ". Its last line has no end: is it truncated?" if self.may_be_cut and row == len(self) - 1 else ""

    def _rows(self, columns: Sequence[int]) -> Iterator[tuple[int, list[str]]]:
        width, needed = len(self.header or self.cells(0)), max(columns) + 1
        for row, cells in enumerate(_split(self._lines, self._delimiter)):
            if len(cells) != width and (len(cells) < needed or "".join(cells[width:]).strip()):
                cause = self._cut_hint(row)
                if len(cells) > width:
                    cause = ". Decimal commas need semicolons between the cells" if self._delimiter == "," else ""
                raise ValueError(f"{self.line(row)} has {len(cells)} cells where {width} are expected{cause}")
            yield row, [cells[column] for column in columns]
        if row + 1 < len(self):
            raise ValueError("a quoted cell runs over more than one line")


def _split(lines: Sequence[str], delimiter: str) -> Iterator[list[str]]:
    try:
        yield from csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    except csv.Error as error:
        raise ValueError(f"it is not a table: {error}") from None


def _share_of_numbers(lines: Sequence[str], delimiter: str) -> float:
    if delimiter != _DELIMITERS[-1] and not any(delimiter in line for line in lines):
        return 0.0
    cells = [cell for row in _split(lines, delimiter) for cell in row if cell.strip()]
    return sum(parse_number(cell.rstrip("% ")) is not None for cell in cells) / max(len(cells), 1)


def natural_order(label: str) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), " ".join(label.casefold().split()))
