"""An array in a file, as its header describes it, so that it can be chosen and checked before it is read."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ofdma_gym import checks
from ofdma_gym.files import names
from ofdma_gym.limits import MAX_FILE_BYTES

_MAX_LISTED = 20
_MOST_PAIRED = 200  # arrays whose names are compared with each other


class Phase(NamedTuple):
    load: Callable[[], np.ndarray]
    unit: str | None  # "rad" or "deg", if its name says
    name: str

    def turns(self) -> np.ndarray:
        """e^(i·phase)."""
        angles = self.load()
        if np.iscomplexobj(angles) or not np.isfinite(angles).all():
            raise ValueError(f"its phase, {self.name}, holds NaN, or numbers that are not real and finite")
        if self.unit is None and np.abs(angles).max() > 2 * np.pi + 1e-3:
            raise ValueError(
                f"its phase, {self.name}, passes 2π, so it may be degrees or unwrapped radians. In a table, set "
                f"trace_columns to 'phase_deg={self.name}' or 'phase_rad={self.name}'. "
                "Else end its name in _deg or _rad"
            )
        return np.exp(1j * (np.radians(angles) if self.unit == "deg" else angles))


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
    phase: Phase | None = None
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
        raise ValueError("it holds no array that can be a trace" + (f", only {_listed(arrays)}" if arrays else ""))
    known = {name: array for name, array in usable.items() if not array.is_unknown}
    if not known:
        raise ValueError(
            f"none of its columns is named as a gain. Choose one with trace_key: {', '.join(map(repr, usable))}"
        )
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
        raise ValueError(
            checks.unknown("trace_key", key, usable)
            if usable
            else f"unknown trace_key {key!r}: it holds only {_listed(arrays)}"
        )
    if arrays[name].refusal:
        raise ValueError(f"{key} cannot be a trace: it is {arrays[name].refusal}")
    return arrays[name]


def _listed(arrays: Mapping[str, Stored]) -> str:
    listed = [f"{name or 'one array'} ({array})" for name, array in arrays.items()]
    return ", ".join(listed[:_MAX_LISTED]) + (", ..." if len(listed) > _MAX_LISTED else "")


def joined(real: Stored, imag: Stored) -> Stored:
    def load() -> np.ndarray:
        parts = real.load(), imag.load()
        if parts[0].shape != parts[1].shape or any(map(np.iscomplexobj, parts)):
            raise ValueError("its real and imaginary parts must be real numbers, in one shape")
        return complex_from(*parts)

    def how() -> str:
        return "real and imaginary parts" + (f", the first from {real.how()}" if real.how else "")

    return replace(real, load=load, values=None, is_unknown=False, phase=None, how=how)


def with_pairs(arrays: Mapping[str, Stored]) -> dict[str, Stored]:
    """Real and imaginary parts, or a magnitude and a phase, become one array where their names pair them up."""
    paired = dict(arrays)
    for name, array in list(arrays.items())[:_MOST_PAIRED]:
        alike = [other for other, one in paired.items() if not one.refusal and str(one) == str(array)]
        if name in alike and (partner := names.partner_of(name, alike[:_MOST_PAIRED])):
            kind, other = partner
            if kind == "imag":
                both = f"{name}+{other}"
                paired[both] = joined(array, arrays[other])
                paired[name] = replace(array, refusal=f"only the real part: set trace_key to {both!r}")
            else:
                both, phase = name, Phase(arrays[other].load, names.phase_unit(other), other)
                paired[name] = replace(array, phase=phase, values=names.values_beside_phase(name))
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


def refusal_of(dtype: np.dtype) -> str:
    if dtype.kind in "iufc":
        return ""
    return "Python objects, which are never unpickled" if dtype.hasobject else f"of type {dtype}, not numbers"


def check_unpacked_size(n_bytes: int) -> None:
    if n_bytes > MAX_FILE_BYTES:
        raise ValueError(
            f"it unpacks to {n_bytes:,} bytes, past the limit of {MAX_FILE_BYTES:,}. "
            "Save it as .npy, which is memory-mapped"
        )


def complex_from(real: np.ndarray, imag: np.ndarray) -> np.ndarray:
    """real + i·imag, without the arithmetic that would turn an infinity into NaN."""
    array = real.astype(np.result_type(real, imag, np.complex64))
    array.imag = imag
    return array


@contextmanager
def parsing(file_format: str) -> Iterator[None]:
    """Report a library's failure on a file as damage. They raise a dozen types for it, and document few."""
    try:
        yield
    except Exception as error:
        raise ValueError(f"it is a truncated or damaged {file_format} file ({str(error)[:200]})") from None
