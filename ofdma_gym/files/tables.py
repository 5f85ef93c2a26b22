"""Delimited text, as programs and spreadsheets in any locale save it."""

import csv
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from ofdma_gym.files.text import read_lines

_DELIMITERS = "\t;,| "  # of two that explain the rows equally well, the earlier is taken
_SAMPLE_ROWS, _SAMPLE_CHARACTERS = 20, 2000
_MAX_TITLE_ROWS = 100
_SPELLINGS = str.maketrans({",": ".", "\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "'": None})
_SPACED_SIGN = re.compile(r"\s*([-+])\s*")
_COMMENT = re.compile(r"#(?![A-Z]+[/!?])")  # but not a spreadsheet's #N/A or #NUM!
_THOUSANDS = re.compile(r"\d[.,\s]\d{3}[.,\s]\d")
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


class Table:
    """The rows of a file. `header` is empty, and titles count as rows, until `find_header` or `skip` passes them."""

    def __init__(self, file: Path) -> None:
        lines = read_lines(file)
        self._line_numbers = [number for number, line in enumerate(lines, 1) if not _EMPTY_ROW.fullmatch(line)]
        self._lines = [lines[number - 1] for number in self._line_numbers]
        sample = [line[:_SAMPLE_CHARACTERS] for line in self._lines[-_SAMPLE_ROWS:]]
        self._delimiter = max(_DELIMITERS, key=lambda delimiter: _share_of_numbers(sample, delimiter))
        if not _share_of_numbers(sample, self._delimiter):
            raise ValueError("it holds no rows of numbers")
        self.header: list[str] = []

    def __len__(self) -> int:
        return len(self._lines)

    def line(self, row: int) -> str:
        return f"line {self._line_numbers[row]}"

    def cells(self, row: int) -> list[str]:
        """The cells of a row, without the empty ones at its end."""
        cells = [cell.strip() for cell in next(_split([self._lines[row].lstrip("# ")], self._delimiter), [])]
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
        self.header = self.cells(-row)
        self.skip(1 - row)
        if all(parse_number(cell) is None for cell in self.cells(0)):
            raise ValueError(f"{self.line(0)} has no numbers. Units belong in the header, as in 'SNR (dB)'")
        return True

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

    def numbers(self, columns: Sequence[int]) -> np.ndarray:
        """These columns as (rows, columns): float64, or complex128 if any cell is written as complex."""
        values = []
        marks: dict[str, str] = {}  # where each decimal mark first appears
        for row, cells in self._rows(columns):
            values.append(numbers := list(map(parse_number, cells)))
            if None in numbers:
                cell = cells[numbers.index(None)].strip()
                fault = f"{cell[:40]!r}, which is not a number" if cell else "an empty cell. Is the file truncated?"
                hint = ". Leave out thousands separators" if _THOUSANDS.search(cell) else ""
                raise ValueError(f"{self.line(row)} has {fault}{hint}")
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
        cells = [cell.strip() for _, (cell,) in self._rows([column])]
        if "" in cells:
            raise ValueError(f"{self.line(cells.index(''))} has no {self.header[column]}")
        distinct = dict.fromkeys(cells)
        numeric = all(isinstance(number := parse_number(cell), float) and number == number for cell in distinct)
        order: Callable = parse_number if numeric else _natural_order
        keys = {cell: order(cell) for cell in distinct}
        names = {key: cell for cell, key in reversed(keys.items())}  # `3` and `3.0` are one label
        ranks = {key: rank for rank, key in enumerate(sorted(names))}
        return [names[key] for key in ranks], np.array([ranks[keys[cell]] for cell in cells])

    def _rows(self, columns: Sequence[int]) -> Iterator[tuple[int, list[str]]]:
        width, needed = len(self.header or self.cells(0)), max(columns) + 1
        for row, cells in enumerate(_split(self._lines, self._delimiter)):
            if len(cells) != width and (len(cells) < needed or "".join(cells[width:]).strip()):
                cause = "Is the file truncated?"
                if len(cells) > width:
                    cause = "Decimal commas need semicolons between the cells" if self._delimiter == "," else ""
                raise ValueError(f"{self.line(row)} has {len(cells)} cells where {width} are expected. {cause}".strip())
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
    return sum(parse_number(cell) is not None for cell in cells) / max(len(cells), 1)


def _natural_order(label: str) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), " ".join(label.casefold().split()))
