"""Traces in text: long form, with a row for each (slot, subchannel, user), or a plain matrix."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from ofdma_gym.files.stored import Stored, complex_from
from ofdma_gym.files.tables import Table, parse_number, plain_name

_INDICES = {
    role: tuple(name + ending for name in names for ending in ("", "s", "index", "idx", "id"))
    for role, names in {
        "slot": ("slot", "tti", "packet", "frame", "snapshot", "time", "timestamp", "t"),
        "subchannel": ("subchannel", "subcarrier", "rb", "prb", "sc", "tone", "frequency", "freq"),
        "user": ("user", "ue", "link"),
    }.items()
}
_PARTS = {"real": ("real", "re", "hreal", "hre", "i"), "imag": ("imag", "im", "imaginary", "himag", "him", "q")}
_VALUES = {
    **dict.fromkeys(("h", "gain", "channel", "csi", "value")),
    "complex": "complex",
    **dict.fromkeys(("power", "powergain"), "power"),
    **dict.fromkeys(("db", "gaindb", "powerdb", "powergaindb", "powerdbm", "snrdb", "sinrdb"), "db"),
}
_NAMES = {*_VALUES, *(name for names in (_INDICES | _PARTS).values() for name in names)}
_ONE_USER = re.compile(r"(user|ue|u|link)\d+")
_ROW_NUMBERS = {"", "index", *_INDICES["slot"], *_INDICES["subchannel"]}


@contextmanager
def open_csv(file: Path) -> Iterator[dict[str, Stored]]:
    table = Table(file)
    yield _long_form(table) if table.find_header(_NAMES) else {"": _matrix(table)}


def _long_form(table: Table) -> dict[str, Stored]:
    """An array for each column of values, or one array if the columns are users: user0, user1, ...

    Columns with unknown names count only if none has a known one.
    """

    def load(*columns: int) -> np.ndarray:
        numbers = table.numbers(columns)[order].reshape(*shape, -1)
        if len(columns) == 1:
            return numbers[..., 0]
        if np.iscomplexobj(numbers):
            raise ValueError("its columns of real and imaginary parts hold complex numbers")
        return complex_from(numbers[..., 0], numbers[..., 1])

    indices, parts = table.columns(_INDICES), table.columns(_PARTS)
    if len(parts) == 1:
        raise ValueError(f"it has the column {table.header[min(parts.values())]!r}, and needs both real and imag")
    shape, order = _grid(table, indices)
    others = [c for c, name in enumerate(table.header) if name and c not in (*indices.values(), *parts.values())]
    users = [column for column in others if _ONE_USER.fullmatch(plain_name(table.header[column]))]
    if users and "user" not in indices:
        wide = (*shape[:2], len(users))
        return {"": Stored(wide, lambda: table.numbers(users)[order].reshape(wide), labelled=True)}
    known = [column for column in others if plain_name(table.header[column]) in _VALUES]
    arrays = {"complex": Stored(shape, partial(load, *parts.values()), labelled=True)} if parts else {}
    for column in known if known or parts else others:
        name = table.header[column]
        if name in arrays:
            raise ValueError(f"the header has the column {name!r} twice")
        arrays[name] = Stored(shape, partial(load, column), values=_VALUES.get(plain_name(name)), labelled=True)
    return arrays


def _grid(table: Table, indices: dict[str, int]) -> tuple[tuple[int, ...], np.ndarray]:
    """The trace's shape, and the order of rows that fills it. An absent index column is an axis of one."""
    absent = (["0"], np.zeros(len(table), int))
    labels, positions = zip(*(table.labels(indices[r]) if r in indices else absent for r in _INDICES), strict=True)
    shape = tuple(map(len, labels))
    cells = np.asarray(np.ravel_multi_index(positions, shape))
    order = np.argsort(cells, kind="stable")
    if (repeats := np.flatnonzero(np.diff(cells[order]) == 0)).size:
        raise ValueError(
            f"{table.line(order[repeats[0]])} and {table.line(order[repeats[0] + 1])} have the same "
            f"slot, subchannel and user. Its columns are {', '.join(table.header)}"
        )
    if len(table) < math.prod(shape):
        gap = np.unravel_index(np.count_nonzero(cells[order] == np.arange(len(table))), shape)
        where = ", ".join(f"{role} {names[i]}" for role, names, i in zip(_INDICES, labels, gap, strict=True))
        raise ValueError(f"it has no row for {where}. Is the file truncated?")
    return shape, order


def _matrix(table: Table) -> Stored:
    width = len(table.cells(len(table) - 1))
    n_headings = next((row for row in range(len(table)) if not _is_heading(table, row, width)), len(table))
    header = table.cells(n_headings - 1) if n_headings else []
    table.skip(n_headings)
    width = len(table.cells(0))
    numbered = len(header) == width > 1 and plain_name(header[0]) in _ROW_NUMBERS
    columns = range(int(numbered), width)
    return Stored((len(table), len(columns)), partial(table.numbers, columns))


def _is_heading(table: Table, row: int, width: int) -> bool:
    """Whether a row is a title or a header. One that could be data with a typo is not, so it gets reported."""
    cells = table.cells(row)
    is_number = [parse_number(cell) is not None for cell in cells if cell]
    if not any(is_number) or (not is_number[0] and len(cells) != width):
        return True
    # pandas heads its columns 0, 1, 2, ..., after a cell for its index if it writes that.
    indexed = plain_name(cells[0]) in _ROW_NUMBERS
    counts = cells[indexed:] == [str(column) for column in range(width - indexed)]
    whole_numbers_follow = row + 1 < len(table) and all(c.lstrip("-").isdecimal() for c in table.cells(row + 1))
    return counts and (indexed or not whole_numbers_follow)
