"""Traces in text: a table with a header, a plain matrix, or Octave's own format."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ofdma_gym.files import names
from ofdma_gym.files.named_tables import NamedTable
from ofdma_gym.files.stored import Stored
from ofdma_gym.files.tables import Table, parse_number, plain_name
from ofdma_gym.files.text import read_lines

_OCTAVE_NAME = re.compile(r"# name: (\w+)")
_SURELY_COUNTED = 4  # a first row that counts 0, 1, 2, ... over so many columns is no channel
_SURELY_AN_INDEX = 8  # nor is a column that rises in equal steps over so many rows


@contextmanager
def open_csv(file: Path, key: str | None = None, columns: Any = None) -> Iterator[dict[str, Stored]]:
    """`key` and `columns` are the keywords `trace_key` and `trace_columns`."""
    lines = read_lines(file)
    starts = _octave_starts(lines)
    table = None if starts else table_in(lines)
    if table is not None and table.header:
        yield NamedTable(table, columns).arrays(key)
        return
    if columns is not None:
        raise ValueError("it has no header of names, so leave out trace_columns")
    yield _matrices(table) if table is not None else _octave_variables(lines, starts)


def _octave_starts(lines: list[str]) -> list[int]:
    return [
        i for i, line in enumerate(lines[:-1]) if _OCTAVE_NAME.fullmatch(line) and lines[i + 1].startswith("# type:")
    ]


def is_octave_text(lines: list[str]) -> bool:
    return bool(_octave_starts(lines))


def table_in(lines: list[str]) -> Table:
    """The rows under any titles. It has a header if a row names its columns."""
    table = Table(lines)
    if table.find_header(names.KNOWN):
        return table
    width = len(table.cells(next((row for row in reversed(range(len(table))) if not table.is_comment(row)), 0)))
    n_headings = next((row for row in range(len(table)) if not _is_heading(table, row, width)), len(table))
    headers = [row for row in range(n_headings) if _could_name(table, row, width)]
    if headers and any(
        parse_number(cell) is None for cell in table.cells(headers[-1])[1:] + table.cells(headers[-1])[:1] if cell
    ):
        has_units = len(headers) > 1 and headers[-2] == headers[-1] - 1 and _are_units(table.cells(headers[-1]))
        table.take_header(headers[-2] if has_units else headers[-1])
        return table
    is_indexed = bool(headers) and not table.cells(headers[-1])[0]
    table.skip(n_headings)
    table.first_column = int(is_indexed)
    return table


def _could_name(table: Table, row: int, width: int) -> bool:
    """A title or a comment can have as many cells as the table has columns."""
    cells = table.cells(row)
    if len(cells) != width:
        return False
    is_named = any(plain_name(cell) in names.KNOWN for cell in cells) or (
        width > 1 and all(map(names.family_of, cells[1:]))
    )
    is_prose = any(len(cell.split()) > 2 for cell in cells) or (table.is_comment(row) and width < 3)
    return is_named or not (width == 1 or is_prose)


def _are_units(cells: list[str]) -> bool:
    return all(len(cell.strip("()[]")) <= 6 and not names.family_of(cell) for cell in cells)


def _is_heading(table: Table, row: int, width: int) -> bool:
    """Whether a row is a title or a header. One that could be data with a typo is not, so it gets reported."""
    cells = table.cells(row)
    is_number = [parse_number(cell) is not None for cell in cells if cell]
    if not any(is_number) or (not is_number[0] and (len(cells) != width or names.role_of(cells[0]))):
        return True
    # pandas heads its columns 0, 1, 2, ..., after a cell for its index if it writes that. Others count from 1.
    is_indexed = plain_name(cells[0]) in ("", "index")
    counted, following = cells[is_indexed:], table.cells(min(row + 1, len(table) - 1))
    from_0, from_1 = (counted == [str(first + i) for i in range(width - is_indexed)] for first in (0, 1))
    if not (from_0 or from_1) or row + 1 == len(table):
        return False
    if not all(cell.lstrip("-").isdecimal() for cell in following):
        return from_0 or is_indexed or width >= _SURELY_COUNTED
    is_ramp = following == [str(int(counted[-1]) + 1 + i) for i in range(width)]
    if from_0 and not (is_indexed or is_ramp) and 1 < width < _SURELY_COUNTED and "-" in "".join(following):
        raise ValueError(
            f"{table.line(row)} could be gains, or the column numbers of pandas: delete it, or name the columns"
        )
    return is_indexed or (width >= _SURELY_COUNTED and not is_ramp)


def _matrices(table: Table) -> dict[str, Stored]:
    columns = table.filled(range(table.first_column, len(table.cells(0))))
    if not columns:
        raise ValueError("it holds no column of numbers")

    def matrix(kept: list[int]) -> Stored:
        return Stored((len(table), len(kept)), partial(table.numbers, kept))

    if (
        len(columns) > 1
        and len(table) >= _SURELY_AN_INDEX
        and _counts(table, columns[0])
        and not _counts(table, columns[-1])
    ):
        return {"all columns": matrix(columns), "all but the first": matrix(columns[1:])}
    return {"": matrix(columns)}


def _counts(table: Table, column: int) -> bool:
    """Whether a column looks like row numbers or times."""
    steps = np.diff(table.numbers([column])[:, 0])
    return not np.iscomplexobj(steps) and bool((steps > 0).all())


def _octave_variables(lines: list[str], starts: list[int]) -> dict[str, Stored]:
    """Only a real matrix is written as a table. A scalar is passed over."""
    arrays = {}
    for start, end in zip(starts, [*starts[1:], len(lines)], strict=True):
        name, kind = lines[start].split()[-1], lines[start + 1].partition(":")[2].strip()
        if kind == "matrix" and lines[start + 2].startswith("# rows:"):
            table = Table([""] * start + [line * (not line.startswith("#")) for line in lines[start:end]] + [""])
            columns = range(len(table.cells(0)))
            arrays[name] = Stored((len(table), len(columns)), partial(table.numbers, columns))
        elif kind != "scalar":
            arrays[name] = Stored((), lambda: np.empty(0), f"a {kind} in Octave's text format: save it with -v7")
    return arrays
