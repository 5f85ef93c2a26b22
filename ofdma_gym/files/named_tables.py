"""A trace in a table: by its columns' names, where an unknown column is left alone, or else as a plain matrix."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ofdma_gym.files import flows, names
from ofdma_gym.files.names import ROLES, bare_name, plain_name
from ofdma_gym.files.stored import Stored, check_unpacked_size, joined, matrix_of, turns_of, with_pairs
from ofdma_gym.files.tables import MEND_MISSING, Table
from ofdma_gym.files.times import slot_order

_PHASE_ROLES = ("phase", "phase_rad", "phase_deg")
_SURELY_AN_INDEX = 8  # a column that rises over so many rows is no channel


def arrays_in(table: Table, key: str | None, columns: Any) -> dict[str, Stored]:
    """Those that could be the trace. A matrix gives two if its first column looks like row numbers or times."""
    if table.header or columns is not None or re.fullmatch(r"[\d, ]+", key or ""):
        return _NamedTable(table, columns).arrays(key)
    if len(filled := table.filled()) > 1 and len(table) >= _SURELY_AN_INDEX:
        steps = [np.diff(table.numbers([column])[:, 0]) for column in (filled[0], filled[-1])]
        if [np.isrealobj(one) and (one > 0).all() for one in steps] == [True, False]:
            return {"all columns": matrix_of(table), "all but the first": matrix_of(table, filled[1:])}
    return {"": matrix_of(table)}


class _Grid(NamedTuple):
    shape: tuple[int, ...]  # (slots, subchannels, users), with 1 for an index that has no column
    cells: np.ndarray  # the flat index in it of each row
    how: str


class _NamedTable:
    def __init__(self, table: Table, columns: Any) -> None:
        self._table, self._header = table, [table.name(column) for column in range(len(table.columns))]
        self._given = table.given("trace_columns", columns, (*ROLES, "real", "imag", *_PHASE_ROLES))
        taken = {column for listed in self._given.values() for column in listed}
        self._free = [one for one in table.filled() if one not in taken and (not table.header or table.header[one])]
        self._indices = {role: self._given.get(role, self._first_of(names.INDICES[role])) for role in ROLES}
        self._phases = [(role, column) for role in _PHASE_ROLES for column in self._given.get(role, [])]
        self._phases += [("", column) for column in self._first_of(names.PHASES)]
        unknown = [column for column in self._free if not names.role_of(self._header[column])]
        self._others = [column for column in unknown if plain_name(self._header[column]) not in ("index", "unnamed0")]
        has_user = self._indices["user"] or "user" in self._given
        self._unread_users = [] if has_user else [one for one in self._others if flows.tells_users_apart(table, one)]

    def _first_of(self, known: Sequence[str]) -> list[int]:
        bare = {bare_name(self._header[column]): self._header[column] for column in reversed(self._free)}
        return [self._table.column_named(bare[name], "column") for name in known if name in bare][:1]

    def arrays(self, key: str | None) -> dict[str, Stored]:
        """`key` may name any column, or several with commas between them."""
        header, families = self._header, dict[str, list[int]]()
        for column in self._others:
            families.setdefault((self._table.header and names.family_of(header[column])) or "", []).append(column)
        wide = {name: own for name, own in families.items() if name and (len(own) > 1 or any(names.roles_in(name)))}
        singles = [column for name, own in families.items() if name not in wide for column in own]
        paired = self._complex(families.get("", []))
        arrays = with_pairs({name: self._wide(columns, name) for name, columns in wide.items()}) | paired
        arrays |= {header[column]: self._long(column) for column in singles if self._table.has_numbers(column)}
        if len(self._others) > 1 and all(re.fullmatch(r"\D", header[column]) for column in self._others) and not paired:
            arrays = {"*": self._wide(self._others, "")}  # a, b, c are column letters
        if key is None or key in arrays:
            return arrays
        listed = [key] if key in header else key.split(",")
        chosen = [self._table.column_named(name.strip(), "trace_key") for name in listed]
        return {key: self._long(chosen[0]) if len(chosen) == 1 else self._wide(chosen, "")}

    def _complex(self, singles: list[int]) -> dict[str, Stored]:
        parts = {role: self._given.get(role) or self._first_of(known) for role, known in names.PARTS.items()}
        if all(parts.values()):
            return {"complex": joined(self._long(parts["real"][0]), self._long(parts["imag"][0]))}
        lone = [self._header[column] for listed in parts.values() for column in listed]
        if lone and (len(lone[0]) > 1 or self._given.keys() & parts.keys()):
            raise ValueError(f"it has the column {lone[0]!r}, and needs both real and imag")
        paired = with_pairs({self._header[column]: self._long(column) for column in singles})
        return {name: array for name, array in paired.items() if "+" in name and array.turns is None}

    def _load(self, columns: list[int], shape: Sequence[int] = ()) -> np.ndarray:
        check_unpacked_size(8 * math.prod(self._grid.shape) * len(columns))
        numbers = self._table.numbers(columns)
        array = np.full((math.prod(self._grid.shape), len(columns)), np.nan, numbers.dtype)
        array[self._grid.cells] = numbers
        return array.reshape(shape or self._grid.shape)

    def _long(self, column: int) -> Stored:
        """One column, with a row for each slot, subchannel and user."""
        name, (role, phase) = self._header[column], next(iter(self._phases), ("", None))
        beside = "" if phase is None or phase == column else self._header[phase]
        is_alone = len(self._others) == 1 and sum(map(bool, self._indices.values())) > 1
        return Stored(
            lambda: self._grid.shape,
            partial(self._load, [column]),
            values=names.values_of(name),
            axes="slots,subchannels,users",
            has_fixed_axes=any(self._indices[role] for role in ROLES[1:]),
            is_unknown=phase == column or not (names.is_gain(name) or is_alone),
            turns=partial(turns_of, partial(self._load, [phase or 0]), beside, role) if beside else None,
            how=lambda: f"the column {name}{beside and ' with '}{beside}{self._grid.how}",
        )

    def _wide(self, columns: list[int], family: str) -> Stored:
        """Columns that are themselves an axis, or two."""
        table, roles, sizes, ordered = self._table, names.roles_in(family), [len(columns)], columns
        how, values = f"the columns {table.name(columns[0])} to {table.name(columns[-1])}", names.values_of(family)
        rows = [role for role in ROLES if self._indices[role]] or ["slot"]
        if len(roles) == 2 and all(roles):
            numbers = [tuple(map(float, re.findall(r"-?\d+(?:\.\d+)?", table.name(column)))) for column in columns]
            sizes = [len(set(axis)) for axis in zip(*numbers, strict=True)]
            if not math.prod(sizes) == len(set(numbers)) == len(columns):
                raise ValueError(f"its columns {family} do not have each {roles[0]} once with each {roles[1]}")
            ordered = [column for _, column in sorted(zip(numbers, columns, strict=True))]
        elif len(roles) != 1 or not roles[0]:  # beside two indices, the columns can only be the one that is left
            roles = [next((role for role in ROLES if role not in rows and len(rows) > 1), None)]
        axes = ",".join(f"{role}s" for role in (*rows, *roles)) if all(roles) and not set(roles) & set(rows) else None
        matrix = replace(matrix_of(table, columns), values=values, how=lambda: how)
        if axes is None and max(len(rows), len(sizes)) > 1:
            return replace(matrix, refusal="numbered by an index that has a column too")

        def shape() -> tuple[int, ...]:
            return (*(self._grid.shape[ROLES.index(role)] for role in rows), *sizes)

        if len(rows) > 1:
            matrix = replace(matrix, size=shape, axes=axes, has_fixed_axes=True, how=lambda: how + self._grid.how)
            return replace(matrix, load=lambda: self._load(ordered, shape()))
        if len(sizes) > 1:  # as a plain matrix, its columns are in the file's order
            transposed = np.reshape(columns, sizes[::-1]).T.ravel().tolist()
            first = 0 if ordered == columns else 1 if ordered == transposed else None
            axes = None if first is None else f"{rows[0]}s,{roles[first]}s={sizes[first]}*{roles[1 - first]}s"
        try:
            return replace(matrix, load=partial(self._load, columns, (math.prod(self._grid.shape), -1)), axes=axes)
        except ValueError:  # the labels of its one index repeat, so the rows keep their order
            return replace(matrix, axes=axes if rows == ["slot"] and not self._unread_users else None)

    @cached_property
    def _grid(self) -> _Grid:
        """Several columns may count the slots between them. The first reading that gives each row a cell is taken."""
        for column in self._unread_users:
            ways = f"{self._hint('user', [column])} if it does, or to {self._hint('user', [])} if there is one user"
            raise ValueError(f"its column {self._header[column]} may tell users apart. Set trace_columns to {ways}")
        counters = [column for known in names.COUNTERS for column in self._first_of(known)]
        clocks = self._first_of(("date",)) + self._first_of(names.CLOCKS)
        readings = [one for one in (counters, clocks + counters, self._indices["slot"], clocks) if one] or [[]]
        errors = []
        for columns in [self._given["slot"]] if "slot" in self._given else readings:
            try:
                return self._grid_with(self._indices | {"slot": columns})
            except ValueError as error:
                errors.append(error)
        raise errors[0]

    def _grid_with(self, used: dict[str, list[int]]) -> _Grid:
        table = self._table
        axes = [table.labels([]), table.labels(used["subchannel"]), table.labels(used["user"])]
        series = axes[1][1] * len(axes[2][0]) + axes[2][1]
        if used["slot"]:
            axes[0] = slot_order(table, used["slot"], series)
        elif "slot" in self._given or not any(used.values()):  # each series is in the order of its rows
            order, turns = np.argsort(series, kind="stable"), np.empty(len(table), int)
            turns[order] = np.arange(len(table)) - np.searchsorted(series[order], series[order])
            axes[0] = list(map(str, range(turns.max() + 1))), turns
        labels, positions = zip(*axes, strict=True)
        shape = tuple(map(len, labels))
        cells = np.asarray(np.ravel_multi_index(positions, shape))
        order = np.argsort(cells, kind="stable")
        for first in np.flatnonzero(np.diff(cells[order]) == 0)[:1]:
            lines = f"{table.line(order[first])} and {table.line(order[first + 1])}"
            raise ValueError(f"{lines} have the same slot, subchannel and user. {self._ways_apart(cells, used)}")
        n_missing, is_dense = math.prod(shape) - len(table), math.prod(shape) <= 10 * len(table)
        if n_missing and not (table.fills_missing and is_dense):
            gap = np.unravel_index(np.count_nonzero(cells[order] == np.arange(len(table))), shape)
            where = ", ".join(f"{role} {known[i] or 0}" for role, known, i in zip(ROLES, labels, gap, strict=True))
            hint = f"Rows missing: {n_missing:,}. {MEND_MISSING}" if is_dense else "Most rows are missing"
            if set(np.unique(series, return_counts=True)[1]) == {len(table) / math.prod(shape[1:])}:
                hint = f"To take each series' rows as its slots in order, set trace_columns to {self._hint('slot', [])}"
            raise ValueError(f"it has no row for {where}{table.cut_hint}. {hint}")
        table.used.update(*used.values())
        by = [f", {role}s by {' and '.join(map(table.name, used[role]))}" for role in ROLES if used[role]]
        return _Grid(shape, cells, "".join(by))

    def _hint(self, role: str, columns: list[int]) -> str:
        entries = (self._given | {role: columns}).items()
        return repr(",".join(f"{name}={'+'.join(map(self._table.name, listed))}" for name, listed in entries))

    def _ways_apart(self, cells: np.ndarray, used: dict[str, list[int]]) -> str:
        """Each hint gives every row a cell of its own."""
        hints, counts = [], np.unique(cells, return_counts=True)[1]
        for column in (one for one in self._free if not any(one in listed for listed in used.values())):
            own, codes = self._table.distinct(column)
            is_complete = len(counts) * len(own) == len(cells) == len(set(zip(cells, codes, strict=True)))
            if is_complete and not names.is_gain(self._header[column]):
                roles = [role for role in ROLES if not used[role]] or ["user"]
                hints += [self._hint(role, [*used[role], column]) for role in roles]
        if len(set(counts)) == 1 or not (used["subchannel"] or used["user"]):
            hints.append(self._hint("slot", []) + " to take the rows as slots in their order")
        options = f"Set trace_columns to {', or '.join(hints)}. " if hints else ""
        return f"{options}Its columns are {', '.join(self._header)}"
