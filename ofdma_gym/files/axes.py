"""`trace_axes`: how the axes of a stored array become (slots, subchannels, users)."""

import math
import re
import reprlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ofdma_gym import checks
from ofdma_gym.files.readings import COMPLEX, readings
from ofdma_gym.limits import MAX_SUBCHANNELS, MAX_USERS

Axes = str | Sequence[str | int] | None

ROLES = ("slots", "subchannels", "users")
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


def plan_layout(shape: tuple[int, ...], axes: Axes) -> Layout:
    """Check `axes` against a stored shape, and the result against the limits, before any data is read."""
    if not shape or min(shape) < 1:
        raise ValueError(f"its array has shape {shape}, and a trace is (slots, subchannels, users)")
    picks: list[int | slice] = []
    parts: list[tuple[str, int]] = []
    for entry, size in zip(_entries(axes, shape), shape, strict=True):
        if re.fullmatch(r"-?\d+", entry):
            picks.append(checks.integer(f"an index in trace_axes for an axis of {size}", int(entry), -size, size - 1))
        else:
            picks.append(slice(None))
            parts += _split(entry, size, _other_readings(shape))
    if not parts:
        raise ValueError(f"trace_axes must name at least one of {', '.join(ROLES)}")
    layout = Layout(tuple(picks), tuple(parts))
    for role, size, limit in zip(ROLES[1:], layout.shape[1:], (MAX_SUBCHANNELS, MAX_USERS), strict=True):
        if size > limit:
            raise ValueError(f"its {size:,} {role} are past the limit of {limit:,}{_other_readings(shape)}")
    return layout


def ask_for_axes(shape: tuple[int, ...]) -> str:
    return f"its array has rank {len(shape)} and shape {shape}{_other_readings(shape)}"


def _other_readings(shape: tuple[int, ...]) -> str:
    listed = "; ".join(f"{axes!r} for {trace[0]} × {trace[1]} × {trace[2]}" for axes, trace in readings(shape).items())
    return (
        f". Say what each axis is with trace_axes. As slots × subchannels × users, these fit: {listed}"
        if listed
        else ""
    )


def complex_axis(axes: Axes) -> tuple[int | None, Axes]:
    """Which axis holds the real and the imaginary part, if one does, and the entries for all the others."""
    entries = axes.strip("()[] ").split(",") if isinstance(axes, str) else axes
    names = [str(entry).strip().lower() for entry in entries] if isinstance(entries, list | tuple) else []
    if COMPLEX not in names:
        return None, axes
    return names.index(COMPLEX), names[: names.index(COMPLEX)] + names[names.index(COMPLEX) + 1 :]


def _entries(axes: Axes, shape: tuple[int, ...]) -> list[str]:
    if axes is None:
        if len(shape) == len(ROLES):
            return list(ROLES)
        raise ValueError(ask_for_axes(shape))
    if not isinstance(axes, str | list | tuple):
        raise ValueError(f"trace_axes must be like 'slots,subchannels,users', or a list, got {reprlib.repr(axes)}")
    entries = axes.strip("()[] ").split(",") if isinstance(axes, str) else axes
    if len(entries) != len(shape):
        raise ValueError(f"trace_axes has {len(entries)} entries, but {ask_for_axes(shape)}")
    return ["".join(str(entry).lower().split()) for entry in entries]


def _split(entry: str, size: int, hint: str) -> list[tuple[str, int]]:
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
        raise ValueError(f"{entry!r} in trace_axes does not fit an axis of {size}{hint}")
    return [(role, count or size // given) for role, count in zip(roles, sizes, strict=True)]
