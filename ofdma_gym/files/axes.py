"""`trace_axes`: how the axes of a stored array become (slots, subchannels, users)."""

import itertools
import math
import re
import reprlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ofdma_gym import checks
from ofdma_gym.limits import MAX_SUBCHANNELS, MAX_USERS

Axes = str | Sequence[str | int] | None
Shape = tuple[int, ...]

ROLES = ("slots", "subchannels", "users")
_MOST_SPLITS = 6
_SYNONYMS = {"time": "slots", "subcarrier": "subchannels", "subcarriers": "subchannels"} | {r[:-1]: r for r in ROLES}


@dataclass(frozen=True)
class Layout:
    """Index the stored array by `picks`, and split its axes into `parts`, each a (role, size)."""

    picks: tuple[int | slice, ...]
    parts: tuple[tuple[str, int], ...]

    def sizes(self, role: str) -> tuple[int, ...]:
        """The parts that merge into one of the three axes, slowest first."""
        return tuple(size for name, size in self.parts if name == role) or (1,)

    @property
    def shape(self) -> tuple[int, int, int]:
        n_slots, n_subchannels, n_users = (math.prod(self.sizes(role)) for role in ROLES)
        return n_slots, n_subchannels, n_users

    def view(self, array: np.ndarray) -> np.ndarray:
        """The array as (*slot parts, *subchannel parts, *user parts). Merging the parts would copy it."""
        order = sorted(range(len(self.parts)), key=lambda part: ROLES.index(self.parts[part][0]))
        split = np.reshape(array[self.picks], [size for _, size in self.parts]).transpose(order)
        return split.reshape([size for role in ROLES for size in self.sizes(role)])


def plan_layout(shape: Shape, entries: list[str] | None) -> Layout:
    """Check the entries of `trace_axes` against a stored shape and the limits, before any data is read."""
    if not shape or min(shape) < 1:
        raise ValueError(f"its array has shape {shape}, and a trace is (slots, subchannels, users)")
    if len(entries or ROLES) != len(shape):
        raise ValueError(f"trace_axes has {len(entries or ())} entries, but " * bool(entries) + ask_for_axes(shape))
    picks, parts = list[int | slice](), list[tuple[str, int]]()
    for entry, size in zip(entries or ROLES, shape, strict=True):
        if re.fullmatch(r"-?\d+", entry):
            picks.append(checks.integer(f"an index in trace_axes for an axis of {size}", int(entry), -size, size - 1))
        else:
            picks.append(slice(None))
            parts += _split(entry, size, shape)
    if not parts:
        raise ValueError(f"trace_axes must name at least one of {', '.join(ROLES)}")
    layout = Layout(tuple(picks), tuple(parts))
    for role, size, limit in zip(ROLES[1:], layout.shape[1:], (MAX_SUBCHANNELS, MAX_USERS), strict=True):
        if size > limit:
            raise ValueError(f"its {size:,} {role} are past the limit of {limit:,}: {ask_for_axes(shape)}")
    return layout


def ask_for_axes(shape: Shape) -> str:
    listed = "; ".join(f"{axes!r} for {trace[0]} × {trace[1]} × {trace[2]}" for axes, trace in readings(shape).items())
    ask = f". Say what each axis is with trace_axes. As slots × subchannels × users, these fit: {listed}"
    return f"its array has rank {len(shape)} and shape {shape}{ask * bool(listed)}"


def entries_of(axes: Axes) -> list[str] | None:
    if not isinstance(axes, str | list | tuple | None):
        raise ValueError(f"trace_axes must be like 'slots,subchannels,users', or a list, got {reprlib.repr(axes)}")
    entries = axes.strip("()[] ").split(",") if isinstance(axes, str) else axes
    return None if entries is None else ["".join(str(entry).lower().split()) for entry in entries]


def _split(entry: str, size: int, shape: Shape) -> list[tuple[str, int]]:
    """The parts of an axis such as `subchannels*users=3`. One of them may leave its size to be worked out."""
    roles, sizes = [], []
    for part in entry.split("*"):
        name, equals, count = part.partition("=")
        roles.append(checks.choice("name in trace_axes", _SYNONYMS.get(name, name), ROLES))
        if equals and not (count.isdecimal() and int(count) > 0):
            raise ValueError(f"a size in trace_axes must be a positive whole number, got {part!r}")
        sizes.append(int(count) if equals else None)
    if sizes.count(None) > 1:
        raise ValueError(f"{entry!r} in trace_axes needs the size of every part but one, as in 'subchannels*users=3'")
    given = math.prod(count for count in sizes if count)
    if size % given or (None not in sizes and size != given):
        raise ValueError(f"{entry!r} in trace_axes does not fit an axis of {size}: {ask_for_axes(shape)}")
    return [(role, count or size // given) for role, count in zip(roles, sizes, strict=True)]


def readings(shape: Shape) -> dict[str, Shape]:
    """The values of `trace_axes` that fit a stored shape, the likelier first, and the trace's shape that each gives."""
    paired = list(readings(shape[:-1]).items()) if len(shape) > 2 and shape[-1] == 2 else []
    found = {f"{axes},complex": trace for axes, trace in paired[: 2 * _MOST_SPLITS if len(shape) == 3 else 2]}
    for axes, trace in _candidates(shape):
        if trace[0] > 1 and trace[1] <= MAX_SUBCHANNELS and trace[2] <= MAX_USERS:
            found.setdefault(",".join(axes), trace)
    return found


def _candidates(shape: Shape) -> Iterator[tuple[list[str], Shape]]:
    if len(shape) == 2:
        rows, width = shape
        yield ["slots", "subchannels"], (rows, width, 1)
        yield ["slots", "users"], (rows, 1, width)
        for n_users in [count for count in range(2, min(width, MAX_USERS)) if width % count == 0][:_MOST_SPLITS]:
            yield ["slots", f"subchannels*users={n_users}"], (rows, width // n_users, n_users)
            yield ["slots", f"users={n_users}*subchannels"], (rows, width // n_users, n_users)
        yield ["subchannels", "slots"], (width, rows, 1)
        return
    long = [axis for axis, size in enumerate(shape) if size > 1] or [0]
    if len(long) <= 3:
        orders = list(itertools.permutations(ROLES[: len(long)]))
    else:  # slots first with antennas last; Sionna's order; and antennas first
        extra = len(long) - 3
        orders = [
            ("slots", "subchannels", *["users"] * (1 + extra)),
            ("slots", "subchannels", "users", *["0"] * extra),
            ("slots", "users", *["0"] * (extra - 1), "slots", "subchannels"),
            ("slots", *["users"] * (1 + extra), "subchannels"),
        ]
    for order in orders:
        axes = [dict(zip(long, order, strict=True)).get(axis, "0") for axis in range(len(shape))]
        yield axes, tuple(math.prod(n for n, name in zip(shape, axes, strict=True) if name == role) for role in ROLES)
