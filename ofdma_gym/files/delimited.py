"""Delimited text, as programs and spreadsheets in any locale save it. We find its rows, and pandas reads them."""

import csv
import io
import itertools
import re
from collections.abc import Collection, Iterable
from pathlib import Path

import numpy as np

from ofdma_gym.files import names
from ofdma_gym.files.names import plain_name
from ofdma_gym.files.tables import Table, parse_number
from ofdma_gym.files.text import MAX_TEXT_BYTES, NEXT_STEP, parsing, refuse_other_formats, text_blocks

_DELIMITERS = "\t;,| "  # of two that explain the rows equally well, the earlier is taken
_SAMPLE_ROWS, _SAMPLE_CHARACTERS, _MAX_TITLE_ROWS = 20, 2000, 100
_SURELY_COUNTED = 4  # a first row that counts 0, 1, 2, ... over so many columns is no channel
_COMMENT = re.compile(r"%|#(?![A-Z]+[/!?])")  # but not a spreadsheet's #N/A or #NUM!
_EMPTY_ROW = re.compile(r'[\s,;|"`]*$')
_NO_DATA = re.compile(f"{_COMMENT.pattern}|{_EMPTY_ROW.pattern}")


def read_table(file: Path, known: Collection[str], max_bytes: int = MAX_TEXT_BYTES, advice: str = NEXT_STEP) -> Table:
    """`known` has the plain names by which the header is told from a title."""
    refuse_other_formats(file, advice)
    return table_in(text_blocks(file, max_bytes, advice), known)


def table_in(blocks: Iterable[str], known: Collection[str]) -> Table:
    blocks = iter(blocks)
    text = next(blocks, "")
    top = {number: line for number, line in enumerate(text.split("\n"), 1) if not _EMPTY_ROW.match(line)}
    head = _Head(list(top.values()), known)
    header, n_headings = head.header()
    if n_headings == len(top):
        raise ValueError("it holds no rows of numbers under its header")
    first_line, width = list(top)[n_headings], len(header or head.cells(n_headings))
    parts, numbers, start = [], [], 1
    for block in itertools.chain([text], blocks):
        lines = block.split("\n")
        rows = {n: line for n, line in enumerate(lines, start) if n >= first_line and not _NO_DATA.match(line)}
        parts.append(_columns(rows, head.delimiter, width))
        numbers.append(np.fromiter(rows, int))
        start += len(lines) - 1
    table = Table(list(map(np.concatenate, zip(*parts, strict=True))), header, np.concatenate(numbers))
    table.titles = " ".join(head.lines[:n_headings])
    table.cut_hint = ". Its last line has no end: is it truncated?" * bool(lines[-1].strip())
    if not header and n_headings and len(above := head.cells(n_headings - 1)) == width and not above[0]:
        del table.columns[0]  # the row numbers of pandas
    return table


def _columns(rows: dict[int, str], delimiter: str, width: int) -> list[np.ndarray]:
    import pandas as pd

    # A first row of zeros sets the width, so that pandas refuses any row that is wider.
    text = "\n".join([delimiter.join("0" * width), *(line.rstrip(delimiter) for line in rows.values())]).encode()
    options: dict = {"header": None, "na_filter": False, "skipinitialspace": True, "low_memory": False}
    options |= {"sep": r"\s+" if delimiter == " " else delimiter}
    if np.lib.NumpyVersion(pd.__version__) < "3.1.0":  # since then, every float is read exactly
        options["float_precision"] = "round_trip"
    try:
        frame = pd.read_csv(io.BytesIO(text), **options)
    except pd.errors.ParserError:
        for number, line in rows.items():
            if (count := len(_cells(line, delimiter))) > width:
                cause = ". Decimal commas need semicolons between the cells" * (delimiter == ",")
                raise ValueError(f"line {number} has {count} cells where {width} are expected{cause}") from None
        with parsing("text"):
            frame = pd.read_csv(io.BytesIO(text), usecols=range(width), **options)
    if len(frame) != len(rows) + 1:
        raise ValueError("a quoted cell runs over more than one line")
    return [cells.to_numpy()[1:] for _, cells in frame.items()]


def _cells(line: str, delimiter: str) -> list[str]:
    """Without the empty ones at its end. Between spaces, a unit in brackets stays with its name."""
    line = re.sub(r" (?=[(\[][^\W\d]+[)\]])", "", " ".join(line.split())) if delimiter == " " else line
    with parsing("text"):
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    while cells and not cells[-1]:
        cells.pop()
    return cells


class _Head:
    """The first lines of a file, which show its delimiter, its titles and its header."""

    def __init__(self, lines: list[str], known: Collection[str]) -> None:
        self.lines, self._known = lines, set(known)
        shares = {delimiter: self._share_of_numbers(delimiter) for delimiter in _DELIMITERS}
        named = {delimiter: self._named_row(delimiter) for delimiter in _DELIMITERS if shares[delimiter]}
        if not named:
            raise ValueError("it holds no rows of numbers")
        self.delimiter = max(named, key=lambda one: (one != " " and named[one] is not None, shares[one]))
        self._named = named[self.delimiter]

    def cells(self, row: int) -> list[str]:
        return _cells(self.lines[min(row, len(self.lines) - 1)].lstrip("#% "), self.delimiter)

    def _share_of_numbers(self, delimiter: str) -> float:
        sample = [line[:_SAMPLE_CHARACTERS] for line in self.lines[-_SAMPLE_ROWS:]]
        if delimiter != " " and not any(delimiter in line for line in sample):
            return 0.0
        cells = [cell for line in sample for cell in _cells(line, delimiter) if cell]
        return sum(parse_number(cell.rstrip("% ")) is not None for cell in cells) / max(len(cells), 1)

    def _named_row(self, delimiter: str) -> int | None:
        """The leading row with the most known names, if one has at least two."""
        rows = (_cells(line[: 10 * _SAMPLE_CHARACTERS], delimiter) for line in self.lines[:_MAX_TITLE_ROWS])
        widest = len(_cells(self.lines[-1], " ")) if delimiter == " " else np.inf  # a wider row of words is a title
        matches = [len(self._known.intersection(map(plain_name, cells))) * (len(cells) <= widest) for cells in rows]
        return matches.index(max(matches)) if max(matches) > 1 else None

    def header(self) -> tuple[list[str], int]:
        """The names of the columns, if they have any, and how many rows come before the data."""
        row, data = self._named, [row for row, line in enumerate(self.lines) if not _COMMENT.match(line)] or [0]
        if row is None:
            width = max(len(self.cells(data[-1])), len(self.cells(data[len(data) // 2])))
            n_headings = next((row for row in data if not self._is_heading(row, width)), len(self.lines))
            rows = [row for row in range(n_headings) if self._could_name(row, width)]
            if not rows or all(parse_number(cell) is not None for cell in self.cells(rows[-1]) if cell):
                return [], n_headings
            are_units = all(len(one.strip("()[]")) <= 6 and not names.family_of(one) for one in self.cells(rows[-1]))
            row = rows[-1] - (are_units and rows[-1] - 1 in rows)
        header, below = self.cells(row), [*(one for one in data if one > row), len(self.lines)]
        if len(below) < 3 or re.search(r"\d", self.lines[below[0]]) or any(map(parse_number, self.cells(below[0]))):
            return header, below[0]
        for column, unit in enumerate(self.cells(below[0])[: len(header)]):  # `gain` over `dB` becomes `gain (dB)`
            header[column] += f" ({unit.strip('()[] ')})" * bool(plain_name(unit))
        return header, below[1]

    def _could_name(self, row: int, width: int) -> bool:
        """A title or a comment can have as many cells as the table has columns."""
        cells = self.cells(row)
        is_known, is_numbered = self._known & set(map(plain_name, cells)), all(map(names.family_of, cells[1:] or [""]))
        is_remark = _COMMENT.match(self.lines[row]) and width < 3 and not is_numbered
        is_prose = is_remark or any(len(cell.split()) > 2 for cell in cells)
        fits = len(cells) == width or (len(cells) > width and is_known and is_numbered)  # rows may end in empty cells
        return bool(fits and (is_known or (is_numbered and width > 2) or not (width == 1 or is_prose)))

    def _is_heading(self, row: int, width: int) -> bool:
        """Whether a row is a title or a header. One that could be data with a typo is not, so it gets reported."""
        cells, following = self.cells(row), self.cells(row + 1)
        is_number = [parse_number(cell) is not None for cell in cells if cell]
        is_known = is_number and (names.role_of(cells[0]) or plain_name(cells[0]) in self._known)
        if not any(is_number) or (not is_number[0] and (len(cells) != width or is_known)):
            return True
        # pandas heads its columns 0, 1, 2, ..., after a cell for its index if it writes that. Others count from 1.
        is_indexed = plain_name(cells[0]) in ("", "index")
        from_0, from_1 = (cells[is_indexed:] == [str(i + first) for i in range(width - is_indexed)] for first in (0, 1))
        if not (from_0 or from_1) or row + 1 == len(self.lines):
            return False
        if not all(cell.lstrip("-").isdecimal() for cell in following):
            return from_0 or is_indexed or width >= _SURELY_COUNTED
        is_ramp = following == [str(int(cells[-1]) + 1 + i) for i in range(width)]
        if from_0 and not (is_indexed or is_ramp) and 1 < width < _SURELY_COUNTED and "-" in "".join(following):
            raise ValueError("its first row could be gains, or pandas' column numbers: delete it, or name the columns")
        return is_indexed or (width >= _SURELY_COUNTED and not is_ramp)
