"""A trace in a table with a header. It is read by its columns' names, and an unknown column is left alone."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ofdma_gym import checks
from ofdma_gym.files import names
from ofdma_gym.files.names import ROLES
from ofdma_gym.files.stored import Phase, Stored, joined, with_pairs
from ofdma_gym.files.tables import Table, bare_name, parse_number, plain_name
from ofdma_gym.files.times import slot_order

_OWN_ROLES = (*ROLES, "real", "imag", "phase", "phase_rad", "phase_deg")


class _Grid(NamedTuple):
    shape: tuple[int, ...]  # (slots, subchannels, users), with 1 for an index that has no column
    order: np.ndarray  # of the rows, that fills it
    how: str


class NamedTable:
    """`columns` is the keyword `trace_columns`."""

    def __init__(self, table: Table, columns: Any) -> None:
        self._table, header = table, table.header
        self._given = {
            role: [table.column_named(name, "column in trace_columns") for name in listed]
            for role, listed in _read_columns(columns).items()
        }
        taken = {column for listed in self._given.values() for column in listed}
        self._free = [column for column in table.filled(range(len(header))) if header[column] and column not in taken]
        self._indices = {role: self._given.get(role, self._first_of(names.INDICES[role])) for role in ROLES}
        self._others = [
            column
            for column in self._free
            if not names.role_of(header[column]) and plain_name(header[column]) != "index"
        ]

    def _first_of(self, known: Sequence[str]) -> list[int]:
        header = self._table.header
        for name in known:
            if found := [column for column in self._free if bare_name(header[column]) == name]:
                return [self._table.column_named(header[found[0]], "column")]
        return []

    def arrays(self, key: str | None) -> dict[str, Stored]:
        """Those that could be the trace. `key` may name any column, or several with commas between them."""
        header = self._table.header
        families: dict[str, list[int]] = {}
        for column in self._others:
            families.setdefault(names.family_of(header[column]) or "", []).append(column)
        wide = {
            name: self._wide(columns, name)
            for name, columns in families.items()
            if name and (len(columns) > 1 or any(names.roles_in(name)))
        }
        in_families = {column for name in wide for column in families[name]}
        arrays = (
            with_pairs(wide)
            | self._complex()
            | {header[c]: self._long(c) for c in self._others if c not in in_families and self._is_numeric(c)}
        )
        if len(self._others) > 1 and all(len(header[column]) == 1 for column in self._others) and not self._complex():
            arrays = {"*": self._wide(self._others, "")}  # a, b, c are column letters
        if key is None or key in arrays:
            return arrays
        listed = [key] if key in header or "," not in key else key.split(",")
        chosen = [self._table.column_named(name.strip(), "trace_key") for name in listed]
        return {key: self._long(chosen[0]) if len(chosen) == 1 else self._wide(chosen, "")}

    def _is_numeric(self, column: int) -> bool:
        cells = (
            cell for row in range(min(len(self._table), 20)) for cell in self._table.cells(row)[column : column + 1]
        )
        return any(parse_number(cell) is not None for cell in cells)

    def _complex(self) -> dict[str, Stored]:
        parts = {role: self._given.get(role) or self._first_of(known) for role, known in names.PARTS.items()}
        if all(parts.values()):
            return {"complex": joined(self._long(parts["real"][0]), self._long(parts["imag"][0]))}
        lone = [self._table.header[column] for listed in parts.values() for column in listed]
        if lone and (len(lone[0]) > 1 or self._given.keys() & parts.keys()):
            raise ValueError(f"it has the column {lone[0]!r}, and needs both real and imag")
        singles = {
            self._table.header[column]: self._long(column)
            for column in self._others
            if not names.family_of(self._table.header[column])
        }
        return {name: array for name, array in with_pairs(singles).items() if "+" in name and array.phase is None}

    def _phase(self) -> Phase | None:
        for role in ("phase", "phase_rad", "phase_deg"):
            if role in self._given:
                (column,) = self._given[role]
                return Phase(
                    self._loader([column]),
                    names.phase_unit(f"{role} {self._table.header[column]}"),
                    self._table.header[column],
                )
        for column in self._first_of(names.PHASES):
            return Phase(
                self._loader([column]), names.phase_unit(self._table.header[column]), self._table.header[column]
            )
        return None

    def _loader(self, columns: list[int]) -> Callable[[], np.ndarray]:
        return lambda: self._table.numbers(columns)[self._grid.order].reshape(self._grid.shape)

    def _long(self, column: int) -> Stored:
        """One column, with a row for each slot, subchannel and user."""
        name, phase = self._table.header[column], self._phase()
        is_phase = phase is not None and phase.name == name
        is_alone = len(self._others) == 1 and sum(map(bool, self._indices.values())) > 1
        return Stored(
            lambda: self._grid.shape,
            self._loader([column]),
            values=names.values_of(name),
            axes="slots,subchannels,users",
            has_fixed_axes=any(self._indices[role] for role in ROLES[1:]),
            is_unknown=is_phase or not (names.is_gain(name) or is_alone),
            phase=None if is_phase else phase,
            how=lambda: (
                f"the column {name}" + (f" with {phase.name}" if phase and not is_phase else "") + self._grid.how
            ),
        )

    def _wide(self, columns: list[int], family: str) -> Stored:
        """Columns that are themselves an axis, or two."""
        table, roles = self._table, names.roles_in(family)
        how, values = f"the columns {table.header[columns[0]]} to {table.header[columns[-1]]}", names.values_of(family)
        indexed = [role for role in ROLES if self._indices[role]]
        sizes = [len(columns)]
        if len(roles) == 2 and all(roles):
            numbers = [tuple(map(float, re.findall(r"-?\d+(?:\.\d+)?", table.header[column]))) for column in columns]
            sizes = [len(set(axis)) for axis in zip(*numbers, strict=True)]
            if math.prod(sizes) != len(set(numbers)) or len(set(numbers)) != len(columns):
                raise ValueError(f"its columns {family} do not have each {roles[0]} once with each {roles[1]}")
            named = [column for _, column in sorted(zip(numbers, columns, strict=True))]
        else:
            roles, named = roles[:1] if len(roles) == 1 else [None], columns
        if len(indexed) > 1 and roles == [None]:  # the columns can only be the index that is left
            roles = [next((role for role in ROLES if role not in indexed), None)]
        rows = indexed or ["slot"]
        axes = ",".join(f"{role}s" for role in (*rows, *roles)) if all(roles) and not set(roles) & set(rows) else None
        if len(indexed) > 1 or len(sizes) > 1:
            if axes is None:
                return Stored(
                    (len(table), len(columns)),
                    partial(table.numbers, columns),
                    "numbered by an index that has a column too",
                )

            def shape() -> tuple[int, ...]:
                return (*(self._grid.shape[ROLES.index(role)] for role in rows), *sizes)

            if len(indexed) > 1:
                load = lambda: table.numbers(named)[self._grid.order].reshape(shape())  # noqa: E731
                return Stored(
                    shape, load, values=values, axes=axes, has_fixed_axes=True, how=lambda: how + self._grid.how
                )
        if len(sizes) > 1 and axes:  # as a plain matrix, its columns are in the file's order
            first, second = roles
            axes = f"{rows[0]}s,{first}s={sizes[0]}*{second}s" if named == columns else None
            if axes is None and named == [columns[i] for i in np.arange(len(columns)).reshape(sizes[::-1]).T.ravel()]:
                axes = f"{rows[0]}s,{second}s={sizes[1]}*{first}s"
        order = self._row_order()
        axes = axes if rows == ["slot"] or order is not None else None
        load = lambda: table.numbers(columns)[slice(None) if order is None else order]  # noqa: E731
        return Stored((len(table), len(columns)), load, values=values, axes=axes, how=lambda: how)

    def _row_order(self) -> np.ndarray | None:
        """By the one index that a matrix has, unless its labels repeat."""
        try:
            return self._grid.order
        except ValueError:
            return None

    @cached_property
    def _grid(self) -> _Grid:
        """Several columns may count the slots between them. The first reading that gives each row a cell is taken."""
        counters = [column for known in names.COUNTERS for column in self._first_of(known)]
        clocks = self._first_of(("date",)) + self._first_of(names.CLOCKS)
        readings = (
            [self._given["slot"]]
            if "slot" in self._given
            else [counters, clocks + counters, self._indices["slot"], clocks]
        )
        errors = []
        for columns in [one for one in readings if one] or [[]]:
            try:
                return self._grid_with(columns)
            except ValueError as error:
                errors.append(error)
        raise errors[0]

    def _grid_with(self, slot_columns: list[int]) -> _Grid:
        table, used = self._table, self._indices | {"slot": slot_columns}
        axes = [self._labels(used[role]) for role in ROLES[1:]]
        series = axes[0][1] * len(axes[1][0]) + axes[1][1]
        if slot_columns:
            axes.insert(0, slot_order(table, slot_columns, series))
        elif "slot" in self._given or not (
            used["subchannel"] or used["user"]
        ):  # each series is in the order of its rows
            order = np.argsort(series, kind="stable")
            turns = np.empty(len(table), int)
            turns[order] = np.arange(len(table)) - np.searchsorted(series[order], series[order])
            axes.insert(0, (list(map(str, range(turns.max() + 1))), turns))
        else:
            axes.insert(0, self._labels([]))
        labels, positions = zip(*axes, strict=True)
        shape = tuple(map(len, labels))
        cells = np.asarray(np.ravel_multi_index(positions, shape))
        order = np.argsort(cells, kind="stable")
        if (repeats := np.flatnonzero(np.diff(cells[order]) == 0)).size:
            lines = f"{table.line(order[repeats[0]])} and {table.line(order[repeats[0] + 1])}"
            raise ValueError(
                f"{lines} have the same slot, subchannel and user. {self._ways_to_tell_apart(cells, used)}"
            )
        if len(table) < math.prod(shape):
            gap = np.unravel_index(np.count_nonzero(cells[order] == np.arange(len(table))), shape)
            where = ", ".join(f"{role} {known[i]}" for role, known, i in zip(ROLES, labels, gap, strict=True))
            hint = ". Its last line has no end: is it truncated?" * table.may_be_cut
            if len(set(np.bincount(series, minlength=math.prod(shape[1:])))) == 1:
                hint = ". To take each series' rows as its slots in order, set trace_columns to 'slot='"
            raise ValueError(f"it has no row for {where}{hint}")
        by = [f"{role}s by {' and '.join(table.header[c] for c in used[role])}" for role in ROLES if used[role]]
        return _Grid(shape, order, "".join(f", {one}" for one in by))

    def _labels(self, columns: list[int]) -> tuple[list[str], np.ndarray]:
        """The distinct combinations of these columns, and each row's index among them."""
        if not columns:
            return ["0"], np.zeros(len(self._table), int)
        labels, positions = zip(*map(self._table.labels, columns), strict=True)
        distinct, inverse = np.unique(np.column_stack(positions), axis=0, return_inverse=True)
        return [" ".join(own[i] for own, i in zip(labels, row, strict=True)) for row in distinct], inverse.ravel()

    def _ways_to_tell_apart(self, cells: np.ndarray, used: dict[str, list[int]]) -> str:
        """Each hint gives every row a cell of its own."""
        header, hints = self._table.header, []
        given = {role: "+".join(header[column] for column in listed) for role, listed in self._given.items()}

        def hint(role: str, columns: list[int]) -> str:
            entries = given | {role: "+".join(header[column] for column in columns)}
            return repr(",".join(f"{name}={value}" for name, value in entries.items()))

        for column in (one for one in self._free if not any(one in listed for listed in used.values())):
            own = np.unique(self._table.text(column), return_inverse=True)[1].ravel()
            is_complete = (
                len(np.unique(cells)) * (own.max() + 1) == len(cells) == len(set(zip(cells, own, strict=True)))
            )
            if is_complete and not names.is_gain(header[column]):
                hints += [
                    hint(role, [*used[role], column]) for role in [role for role in ROLES if not used[role]] or ["user"]
                ]
        if len(set(np.unique(cells, return_counts=True)[1])) == 1 or not (used["subchannel"] or used["user"]):
            hints.append(hint("slot", []) + " to take the rows as slots in their order")
        options = f"Set trace_columns to {', or '.join(hints)}. " if hints else ""
        return f"{options}Its columns are {', '.join(filter(None, header))}"


def _read_columns(columns: Any) -> dict[str, list[str]]:
    """From a dict, or text such as `slot=frame+slot,user=IMSI`."""
    if isinstance(columns, str):
        entries = [entry.partition("=") for entry in columns.split(",")]
        columns = (
            {role: listed.split("+") if listed.strip() else [] for role, _, listed in entries}
            if all(one[1] for one in entries)
            else columns
        )
    if not isinstance(columns, Mapping | None):
        raise ValueError(f"trace_columns must be like 'slot=time,user=IMSI', or a dict, got {columns!r}")
    found = {}
    for role, listed in (columns or {}).items():
        role = checks.choice("role in trace_columns", str(role).strip().lower().removesuffix("s"), _OWN_ROLES)
        found[role] = [
            str(name).strip() for name in (listed if isinstance(listed, list | tuple) else [listed]) if name is not None
        ]
        if role not in ROLES and len(found[role]) != 1:
            raise ValueError(f"{role} in trace_columns needs one column, got {listed!r}")
    return found
