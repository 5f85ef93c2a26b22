"""Channel traces, from any of the formats that people save them in."""

import math
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ofdma_gym import checks
from ofdma_gym.files.axes import ROLES, Axes, Layout, ask_for_axes, entries_of, plan_layout
from ofdma_gym.files.delimited import read_table
from ofdma_gym.files.hdf5_files import open_hdf5
from ofdma_gym.files.matlab_files import OCTAVE_VARIABLE, open_matlab, open_octave_text
from ofdma_gym.files.named_tables import arrays_in
from ofdma_gym.files.names import KNOWN
from ofdma_gym.files.numpy_files import open_npy, open_npz
from ofdma_gym.files.stored import Stored, check_unpacked_size, choose, complex_from, refusal_of, with_pairs
from ofdma_gym.files.tables import MEND_MISSING, Table
from ofdma_gym.files.text import MAX_TEXT_BYTES, first_bytes, is_in_memory, name_of, reading, refuse_other_formats
from ofdma_gym.limits import MAX_MAGNITUDE

_AMPLITUDE: dict[str, Callable] = {"complex": np.asarray, "power": np.sqrt, "db": lambda db: 10 ** (db / 20)}
_MARKS = {rb"\x93NUM": open_npy, rb"PK\x03": open_npz, rb"\x89HDF|MATLAB 7\.": open_hdf5, rb"MATLAB 5\.": open_matlab}
_SUFFIXES = {".npy": open_npy, ".npz": open_npz, ".h5": open_hdf5, ".hdf5": open_hdf5, ".mat": open_matlab}
_MEANINGS = {"power": "linear power gains", "db": "decibels", "complex": "amplitudes"}
_FEW_SLOTS = 17  # with fewer slots than this, and more users, the axes are likely in another order
_SCAN_CELLS = 2**18


class Trace:
    """Channel amplitudes h, of `shape` (slots, subchannels, users). It never changes, so copies share it."""

    how = ""  # it was read, for a person to check

    def __init__(self, array: np.ndarray, layout: Layout, values: str) -> None:
        self.shape = layout.shape
        self._layout, self._values = layout, values
        self._mapped_file = Path(str(array.filename)).resolve() if isinstance(array, np.memmap) else None
        self._stored = (array.shape, array.dtype)
        self._slot_parts = layout.sizes("slots")
        view = layout.view(np.asarray(array))
        self._data = view if self._mapped_file else np.array(view, order="C")

    def __str__(self) -> str:
        return "{} slots, {} subchannels and {} users".format(*self.shape)

    @property
    def user_axes(self) -> tuple[int, ...]:
        return self._layout.sizes("users")

    def read(self, slots: np.ndarray) -> np.ndarray:
        """The unscaled amplitudes of these slots, as a new complex128 (slots, subchannels, users)."""
        return _AMPLITUDE[self._values](self._numbers(slots)).astype(np.complex128, copy=False)

    def _numbers(self, slots: np.ndarray) -> np.ndarray:
        rows = self._data[np.unravel_index(slots, self._slot_parts)]
        dtype = np.complex128 if self._values == "complex" else np.float64
        return np.ascontiguousarray(rows, dtype).reshape(-1, *self.shape[1:])

    def check(self, allows_missing: bool) -> int:
        """Scan the trace, a chunk at a time, for numbers that are no channel gain. Return how many are NaN."""
        n_slots, step = self.shape[0], math.ceil(_SCAN_CELLS / math.prod(self.shape[1:]))
        peak, n_missing, fault = 0.0, 0, ""
        for start in range(0, n_slots, step):
            with np.errstate(all="ignore"):
                numbers = self._numbers(np.arange(start, min(start + step, n_slots)))
                amplitudes = np.abs(_AMPLITUDE[self._values](numbers))
            is_missing = np.isnan(numbers)
            n_missing, peak = n_missing + int(is_missing.sum()), max(peak, amplitudes.max(where=~is_missing, initial=0))
            is_faulty = ~(amplitudes <= math.sqrt(MAX_MAGNITUDE)) & ~(is_missing & allows_missing)
            if is_faulty.any() and not fault:
                slot, subchannel, user = np.argwhere(is_faulty)[0]
                fault = f"slot {start + slot}, subchannel {subchannel}, user {user} (counting from 0) holds "
                fault += self._fault(numbers[slot, subchannel, user])
        if fault:
            count = f". {n_missing:,} of its {math.prod(self.shape):,} cells are missing. {MEND_MISSING}"
            raise ValueError(fault + count * fault.endswith("NaN"))
        if peak**2 < 1 / MAX_MAGNITUDE:
            raise ValueError(f"it is all {'but ' * bool(peak)}zero: no power gain reaches {1 / MAX_MAGNITUDE:g}")
        return n_missing

    def _fault(self, number: Any) -> str:
        if not np.isfinite(number):
            return "NaN" if np.isnan(number) else "an infinite value"
        if self._values == "power" and number < 0:
            return f"the negative power {number:g}. For decibels, set trace_values to 'db'"
        return f"{number:g}, past the limit of {MAX_MAGNITUDE:g} on a power gain"

    def __deepcopy__(self, memo: dict[int, Any]) -> "Trace":
        return self

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | ({"_data": None} if self._mapped_file else {})

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if self._mapped_file:
            with reading("trace", self._mapped_file) as file, open_npy(file) as arrays:
                array = arrays[""].load()
                if (array.shape, array.dtype) != self._stored:
                    raise ValueError("the file has changed since it was opened")
            self._data = self._layout.view(np.asarray(array))


def open_trace(
    source: Any, key: Any = None, axes: Axes = None, values: Any = None, columns: Any = None, missing: Any = None
) -> Trace:
    """Open and check a trace. The arguments are the env's `trace`, `trace_key`, `trace_axes` and so on."""
    if key is not None and not isinstance(key, str):
        raise ValueError(f"trace_key must be the name of an array, got {key!r}")
    values = None if values is None else checks.choice("trace_values", str(values).lower(), _AMPLITUDE)
    missing = None if missing is None else checks.choice("trace_missing", missing, ("drop", "hold"))
    with reading("trace", source, or_array=True) as source, contents(source) as found:
        if isinstance(found, Table):
            found.fills_missing = bool(missing)
        elif columns is not None:
            raise ValueError("it is not a table, so leave out trace_columns")
        arrays = arrays_in(found, key, columns) if isinstance(found, Table) else with_pairs(found)
        name, stored = choose(arrays, key)
        if key is None and f"{name}/value" in arrays and not (entries_of(axes) or ROLES)[0].startswith("slot"):
            raise ValueError(
                f"Octave and HDF5 list its axes in opposite orders. Set trace_key to {name!r} if trace_axes is for the "
                f"shape {stored.shape}, or to '{name}/value' if it is for {stored.shape[::-1]}"
            )
        entries = _settle_axes(stored, entries_of(axes))
        array, layout = _load(stored, entries)
        values = _settle_values(array, values or stored.values, entries)
        trace = Trace(array, layout, values)
        n_missing = trace.check(bool(missing))
        if stored.turns and not np.iscomplexobj(array):
            trace = Trace(_AMPLITUDE[values](array.astype(float)) * stored.turns(), layout, "complex")
            n_missing = trace.check(bool(missing))
        trace = _mended(trace, missing) if n_missing else trace
        trace.how = stored.how() if stored.how else f"the array {name}".strip() + f" of shape {stored.shape}"
        trace.how += f"{found.unread() if isinstance(found, Table) else ''}, as {_MEANINGS[values]}"
        trace.how += f", with the axes {','.join(entries or ROLES)}" * (not stored.has_fixed_axes)
        trace.how += f", and {n_missing:,} missing cells mended by {missing!r}" * bool(n_missing)
    if entries is None and trace.shape[0] < _FEW_SLOTS < trace.shape[2]:
        warnings.warn(f"{name_of(source)} is read as {trace}. For another order, set trace_axes", stacklevel=2)
    return trace


@contextmanager
def contents(source: Any, known: Any = KNOWN, max_text: int = MAX_TEXT_BYTES) -> Iterator[Table | dict[str, Stored]]:
    if hasattr(source, "iloc") or getattr(getattr(source, "dtype", None), "names", None):
        yield Table.of(source)
    elif is_in_memory(source):
        array = np.where(source.mask, np.nan, source.data) if np.ma.is_masked(source) else np.asarray(source)
        yield {"": Stored(array.shape, lambda: array, refusal_of(array.dtype))}
    elif opener := _opener(source):
        with opener(source) as arrays:
            yield arrays
    else:
        yield read_table(source, known, max_text)


def _opener(file: Path) -> Callable | None:
    """The format is told by a file's first bytes. Its suffix only decides how a damaged one is reported."""
    with file.open("rb") as stream:
        start = stream.read(2**16)
    if opener := next((opener for mark, opener in _MARKS.items() if re.match(mark, start)), None):
        return opener
    if re.search(OCTAVE_VARIABLE, first_bytes(file).decode("latin-1")):
        return open_octave_text
    refuse_other_formats(file)
    is_text = start.startswith(b"\x1f\x8b") or (b"\n" in start and re.fullmatch(rb"[ -~\t\r\n]*", start))
    return None if is_text else _SUFFIXES.get(file.suffix.lower())


def _settle_axes(stored: Stored, entries: list[str] | None) -> list[str] | None:
    if entries is None and stored.needs_axes:
        raise ValueError(f"its cells are stacked along a last axis, so {ask_for_axes(stored.shape)}")
    is_usual = entries in (None, list(ROLES))
    if stored.has_fixed_axes and not is_usual:
        raise ValueError("its columns say what its axes are, so leave out trace_axes")
    is_one_column = callable(stored.size) and entries in (["slots"], ["slots", "subchannels"], ["slots", "users"])
    return entries_of(stored.axes) if stored.axes and (is_usual or is_one_column) else entries


def _load(stored: Stored, entries: list[str] | None) -> tuple[np.ndarray, Layout]:
    """An axis called complex holds the real and then the imaginary part."""
    if not entries or "complex" not in entries:
        layout = plan_layout(stored.shape, entries)
        return stored.load(), layout
    shape, axis = stored.shape, entries.index("complex")
    if shape[axis : axis + 1] != (2,):
        raise ValueError(f"complex in trace_axes needs an axis of 2, but {ask_for_axes(shape)}")
    layout = plan_layout(shape[:axis] + shape[axis + 1 :], entries[:axis] + entries[axis + 1 :])
    if np.iscomplexobj(array := stored.load()):
        raise ValueError("its numbers are complex already, so no axis in trace_axes can be complex")
    check_unpacked_size(array.nbytes)
    return complex_from(*np.moveaxis(np.asarray(array), axis, 0)), layout


def _mended(trace: Trace, missing: str) -> Trace:
    """A series that starts with a gap holds its first value from the start."""
    check_unpacked_size(16 * math.prod(trace.shape))
    array = trace.read(slots := np.arange(trace.shape[0]))
    is_known = ~np.isnan(array)
    latest = np.maximum.accumulate(np.where(is_known, slots[:, None, None], is_known.argmax(axis=0)))
    array = np.take_along_axis(array, latest, axis=0) if missing == "hold" else array[is_known.all(axis=(1, 2))]
    for subchannel, user in np.argwhere(~is_known.any(axis=0))[:1]:
        raise ValueError(f"subchannel {subchannel}, user {user} (counting from 0) is missing in every slot")
    if not len(array):
        raise ValueError("every slot has a missing cell, so none is left. Set trace_missing to 'hold'")
    parts = tuple(zip(ROLES, array.shape, strict=True))[:2] + tuple(("users", size) for size in trace.user_axes)
    return Trace(array, Layout((), parts), "complex")


def _settle_values(array: np.ndarray, values: str | None, entries: list[str] | None) -> str:
    if np.iscomplexobj(array) and values not in (None, "complex"):
        raise ValueError(f"its numbers are complex, so they are not {values!r}. Set trace_values to 'complex'")
    if values or np.iscomplexobj(array):
        return values or "complex"
    sample = np.asarray(array[:1000])
    fits = {"power": not (sample < 0).any(), "db": not (sample > 10 * math.log10(MAX_MAGNITUDE)).any(), "complex": True}
    hint = ", or ".join(f"{name!r} for {_MEANINGS[name]}" for name in fits if fits[name])
    if array.shape[-1] == 2 and array.ndim == 3 and entries is None:
        hint += ". If its last axis is real and imaginary, set trace_axes to 'slots,subchannels,complex' instead"
    raise ValueError(f"it holds real numbers of shape {array.shape}, which is ambiguous. Set trace_values to {hint}")
