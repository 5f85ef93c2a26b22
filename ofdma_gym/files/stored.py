"""An array in a file, as its header describes it, so that it can be chosen and checked before it is read."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ofdma_gym import checks
from ofdma_gym.files import names
from ofdma_gym.files.tables import Table
from ofdma_gym.files.text import NEXT_STEP
from ofdma_gym.limits import MAX_FILE_BYTES

_MAX_LISTED = 20
_MOST_PAIRED = 200  # arrays whose names are compared with each other


@dataclass(frozen=True)
class Stored:
    size: tuple[int, ...] | Callable[[], tuple[int, ...]]  # its shape, or a function if that takes work to find
    load: Callable[[], np.ndarray]
    refusal: str = ""  # what it is, if that cannot be a trace
    values: str | None = None  # what the file says that its numbers are
    axes: str | None = None  # what the file says that its axes are
    has_fixed_axes: bool = False  # whether `trace_axes` would contradict the file
    needs_axes: bool = False  # whether even three axes may be in any order
    is_unknown: bool = False  # a column whose name does not say that it is a gain. Only `trace_key` picks it.
    is_inner: bool = False  # inside a struct or a cell. It is picked unasked only if nothing outside one could be.
    turns: Callable[[], np.ndarray] | None = None  # e^(i·phase), if it has a phase beside it
    how: Callable[[], str] | None = None  # where its numbers come from, for a person to check

    @property
    def shape(self) -> tuple[int, ...]:
        return self.size() if callable(self.size) else self.size

    def __str__(self) -> str:
        return self.refusal or ("a column" if callable(self.size) else f"shape {self.size}")


def choose(arrays: Mapping[str, Stored], key: str | None) -> tuple[str, Stored]:
    """The array named `key`, or else the only one that could be a trace: scalars and vectors are passed over."""
    if key is not None and arrays:
        return key, _named(arrays, key)
    usable = {name: array for name, array in arrays.items() if not array.refusal}
    if not usable:
        raise ValueError(f"it holds no array that can be a trace{', only ' * bool(arrays)}{_listed(arrays)}")
    if not (known := {name: array for name, array in usable.items() if not array.is_unknown}):
        raise ValueError(f"no column is named as a gain. Choose one with trace_key: {', '.join(map(repr, usable))}")
    large = {name: one for name, one in known.items() if callable(one.size) or sum(size > 1 for size in one.size) > 1}
    candidates = {name: array for name, array in large.items() if not array.is_inner} or large or known
    if len(candidates) > 1:
        raise ValueError(f"it holds {_listed(candidates)}. Choose one with trace_key")
    return next(iter(candidates.items()))


def _named(arrays: Mapping[str, Stored], key: str) -> Stored:
    if list(arrays) == [""]:
        raise ValueError("it holds one unnamed array, so leave out trace_key")
    by_path = {name.replace(".", "/"): name for name in arrays}
    name = key if key in arrays else by_path.get(key.lstrip("/").replace(".", "/"), "")
    if not name and len(halves := key.split("+")) == 2:
        return joined(*(_named(arrays, half) for half in halves))
    usable = [name for name, array in arrays.items() if not array.refusal]
    if not name:
        raise ValueError(checks.unknown("trace_key", key, (usable or [*arrays])[:_MAX_LISTED]) + _way_on(arrays))
    if arrays[name].refusal:
        raise ValueError(f"{key} cannot be a trace: it is {arrays[name].refusal}{_way_on(arrays)}")
    return arrays[name]


def _listed(arrays: Mapping[str, Stored]) -> str:
    listed = [f"{name or 'one array'} ({array})" for name, array in arrays.items()]
    return ", ".join(listed[:_MAX_LISTED]) + (", ..." if len(listed) > _MAX_LISTED else "") + _way_on(arrays)


def _way_on(arrays: Mapping[str, Stored]) -> str:
    if any("}" in name for name in arrays):
        return f". A MATLAB cell of structs or of unlike arrays is not stacked here. {NEXT_STEP}, or read just one part"
    return "" if any(not array.refusal for array in arrays.values()) else f". {NEXT_STEP}"


def joined(real: Stored, imag: Stored) -> Stored:
    def load() -> np.ndarray:
        parts = real.load(), imag.load()
        if parts[0].shape != parts[1].shape or any(map(np.iscomplexobj, parts)):
            raise ValueError("its real and imaginary parts must be real numbers, in one shape")
        return complex_from(*parts)

    def how() -> str:
        return "real and imaginary parts" + (f", the first from {real.how()}" if real.how else "")

    return replace(real, load=load, values=None, is_unknown=False, turns=None, how=how)


def turns_of(load: Callable[[], np.ndarray], name: str, role: str = "") -> np.ndarray:
    """e^(i·phase). Its name, or its role in `trace_columns`, may state its unit."""
    angles, unit = load(), re.search("rad|deg|°", f"{role} {name}".casefold())
    if np.iscomplexobj(angles) or np.isinf(angles).any():
        raise ValueError(f"its phase, {name}, holds numbers that are not real and finite")
    if unit is None and (np.abs(angles) > 2 * np.pi + 1e-3).any():
        ways = f"In a table, set trace_columns to 'phase_deg={name}' or 'phase_rad={name}'. Else name it *_deg or *_rad"
        raise ValueError(f"its phase, {name}, passes 2π, so it may be degrees or unwrapped radians. {ways}")
    return np.exp(1j * (np.radians(angles) if unit and unit[0] != "rad" else angles))


def with_pairs(arrays: Mapping[str, Stored]) -> dict[str, Stored]:
    """Real and imaginary parts, or a magnitude and a phase, become one array where their names pair them up."""
    paired = dict(arrays)
    for name, array in list(arrays.items())[:_MOST_PAIRED]:
        alike = [other for other, one in paired.items() if not one.refusal and str(one) == str(array)]
        if name in alike and (partner := names.partner_of(name, alike[:_MOST_PAIRED])):
            kind, other = partner
            both = f"{name}+{other}" if kind == "imag" else name
            if kind == "imag":
                paired[both] = joined(array, arrays[other])
                paired[name] = replace(array, refusal=f"only the real part: set trace_key to {both!r}")
            else:
                turns = partial(turns_of, arrays[other].load, other)
                paired[name] = replace(array, turns=turns, values=names.values_beside_phase(name))
            paired[other] = replace(arrays[other], refusal=f"only half of a complex array: set trace_key to {both!r}")
    return paired


def stacked(cells: Sequence[Stored]) -> Stored | None:
    """The arrays of a MATLAB cell, along a new last axis, if they all have one shape."""
    if not cells or any(one.refusal or one.shape != cells[0].shape for one in cells):
        return None
    inner = tuple(size for size in cells[0].shape if size > 1)

    def load() -> np.ndarray:
        check_unpacked_size(16 * len(cells) * math.prod(inner))
        return np.stack([one.load().reshape(inner) for one in cells], axis=-1)

    # Many cells may well be slots, so then the order of the axes is asked for.
    return Stored((*inner, len(cells)), load, needs_axes=len(cells) >= (inner or (0,))[0], is_inner=True)


def matrix_of(table: Table, columns: Sequence[int] = ()) -> Stored:
    return Stored((len(table), len(columns := columns or table.filled())), partial(table.numbers, columns))


def refusal_of(dtype: np.dtype) -> str:
    other = "Python objects, which are never unpickled" if dtype.hasobject else f"of type {dtype}, not numbers"
    return "" if dtype.kind in "iufc" else other


def check_unpacked_size(n_bytes: int) -> None:
    if n_bytes > MAX_FILE_BYTES:
        advice = "Save it as .npy, which is memory-mapped"
        raise ValueError(f"it unpacks to {n_bytes:,} bytes, past the limit of {MAX_FILE_BYTES:,}. {advice}")


def complex_from(real: np.ndarray, imag: np.ndarray) -> np.ndarray:
    """real + i·imag, without the arithmetic that would turn an infinity into NaN."""
    array = real.astype(np.result_type(real, imag, np.complex64))
    array.imag = imag
    return array
