"""Channel traces, from any of the formats that people save them in."""

import math
import reprlib
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ofdma_gym import checks
from ofdma_gym.files.axes import ROLES, Axes, Layout, ask_for_axes, complex_axis, plan_layout
from ofdma_gym.files.csv_files import open_csv
from ofdma_gym.files.hdf5_files import open_hdf5
from ofdma_gym.files.matlab_files import open_matlab
from ofdma_gym.files.numpy_files import open_npy, open_npz
from ofdma_gym.files.stored import Stored, check_unpacked_size, choose, complex_from, with_pairs
from ofdma_gym.files.text import FilePath, reading
from ofdma_gym.limits import MAX_MAGNITUDE

_AMPLITUDE: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "complex": np.asarray,
    "power": np.sqrt,
    "db": lambda decibels: 10 ** (decibels / 20),
}
_SIGNATURES = {
    b"\x93NUMPY": open_npy,
    b"PK\x03\x04": open_npz,
    b"\x89HDF": open_hdf5,
    b"MATLAB 7.": open_hdf5,
    b"MATLAB 5.0 MAT": open_matlab,
}
_SUFFIXES = {".npy": open_npy, ".npz": open_npz, ".h5": open_hdf5, ".hdf5": open_hdf5, ".mat": open_matlab}
_MEANINGS = {"power": "linear power gains", "db": "decibels", "complex": "amplitudes"}
_SNIFFED_BYTES = 2**16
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

    def read(self, slots: np.ndarray) -> np.ndarray:
        """The unscaled amplitudes of these slots, as a new complex128 (slots, subchannels, users)."""
        return _AMPLITUDE[self._values](self._numbers(slots)).astype(np.complex128, copy=False)

    def _numbers(self, slots: np.ndarray) -> np.ndarray:
        rows = self._data[np.unravel_index(slots, self._slot_parts)]
        dtype = np.complex128 if self._values == "complex" else np.float64
        return np.ascontiguousarray(rows, dtype).reshape(-1, *self.shape[1:])

    def _check_numbers(self) -> None:
        """Scan the trace, a chunk at a time, for numbers that are no channel gain."""
        n_slots, step = self.shape[0], math.ceil(_SCAN_CELLS / math.prod(self.shape[1:]))
        peak = 0.0
        for start in range(0, n_slots, step):
            with np.errstate(all="ignore"):
                numbers = self._numbers(np.arange(start, min(start + step, n_slots)))
                amplitudes = np.abs(_AMPLITUDE[self._values](numbers))
            if not (usable := amplitudes <= math.sqrt(MAX_MAGNITUDE)).all():
                slot, subchannel, user = np.argwhere(~usable)[0]
                where = f"slot {start + slot}, subchannel {subchannel}, user {user} (counting from 0)"
                raise ValueError(f"{where} holds {self._fault(numbers[slot, subchannel, user])}")
            peak = max(peak, amplitudes.max())
        if peak == 0:
            raise ValueError("it is all zero")
        if peak**2 < 1 / MAX_MAGNITUDE:
            raise ValueError(f"it is all but zero: no power gain reaches {1 / MAX_MAGNITUDE:g}")

    def _fault(self, number: Any) -> str:
        if np.isnan(number):
            return "NaN"
        if np.isinf(number):
            return "an infinite value"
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
    path: FilePath, key: str | None = None, axes: Axes = None, values: str | None = None, columns: Any = None
) -> Trace:
    """Open and check a trace. The arguments are the env's `trace`, `trace_key`, `trace_axes` and so on."""
    if key is not None and not isinstance(key, str):
        raise ValueError(f"trace_key must be the name of an array, got {reprlib.repr(key)}")
    if values is not None:
        values = checks.choice("trace_values", str(values).lower(), _AMPLITUDE)
    with reading("trace", path) as file, open_arrays(file, key, columns) as arrays:
        name, stored = choose(arrays, key)
        if (
            key is None
            and f"{name}/value" in arrays
            and axes is not None
            and not str(axes).strip("([' ").startswith("slot")
        ):
            raise ValueError(
                f"Octave and HDF5 list its axes in opposite orders. Set trace_key to {name!r} if trace_axes is for the "
                f"shape {stored.shape}, or to '{name}/value' if it is for {stored.shape[::-1]}"
            )
        axes = _settle_axes(stored, axes)
        parts_axis, other_axes = complex_axis(axes)
        layout = plan_layout(_without(stored.shape, parts_axis), other_axes)
        array = stored.load() if parts_axis is None else _joined_along(stored.load(), parts_axis)
        values = _settle_values(array, values or stored.values, axes)
        trace = Trace(array, layout, values)
        trace._check_numbers()
        if stored.phase is not None and not np.iscomplexobj(array):
            trace = Trace(_AMPLITUDE[values](array.astype(float)) * stored.phase.turns(), layout, "complex")
        source = stored.how() if stored.how else f"the array {name}".strip() + f" of shape {stored.shape}"
        trace.how = (
            source
            + f", as {_MEANINGS[values]}"
            + ("" if stored.has_fixed_axes else f", with the axes {axes or ','.join(ROLES)}")
        )
    if axes is None and trace.shape[0] < _FEW_SLOTS < trace.shape[2]:
        warnings.warn(
            f"the trace {file} is read as {trace}. If its axes are in another order, set trace_axes", stacklevel=2
        )
    return trace


@contextmanager
def open_arrays(file: Path, key: str | None = None, columns: Any = None) -> Iterator[dict[str, Stored]]:
    """The format is told by a file's first bytes. Its suffix only decides how a damaged one is reported."""
    if (opener := binary_opener(file)) is None:
        with open_csv(file, key, columns) as arrays:
            yield arrays
        return
    if columns is not None:
        raise ValueError("it is not a table, so leave out trace_columns")
    with opener(file) as arrays:
        yield with_pairs(arrays)


def binary_opener(file: Path) -> Callable[[Path], AbstractContextManager[dict[str, Stored]]] | None:
    with file.open("rb") as stream:
        start = stream.read(_SNIFFED_BYTES)
    is_text = start.isascii() and start.decode().translate(dict.fromkeys(b"\t\r\n")).isprintable() and b"\n" in start
    by_suffix = None if is_text or start.startswith(b"\x1f\x8b") else _SUFFIXES.get(file.suffix.lower())
    return next((opener for mark, opener in _SIGNATURES.items() if start.startswith(mark)), by_suffix)


def _settle_axes(stored: Stored, axes: Axes) -> Axes:
    if axes is None and stored.needs_axes:
        raise ValueError(f"its cells are stacked along a last axis, so {ask_for_axes(stored.shape)}")
    is_usual = axes is None or (isinstance(axes, str | list | tuple) and axes in (",".join(ROLES), list(ROLES), ROLES))
    if stored.has_fixed_axes and not is_usual:
        raise ValueError("its columns say what its axes are, so leave out trace_axes")
    if stored.axes is not None and (
        is_usual or (callable(stored.size) and axes in ("slots", "slots,subchannels", "slots,users"))
    ):
        return stored.axes
    return axes


def _without(shape: tuple[int, ...], parts_axis: int | None) -> tuple[int, ...]:
    if parts_axis is None:
        return shape
    if shape[parts_axis : parts_axis + 1] != (2,):
        raise ValueError(f"complex in trace_axes needs an axis of 2, but {ask_for_axes(shape)}")
    return shape[:parts_axis] + shape[parts_axis + 1 :]


def _joined_along(array: np.ndarray, axis: int) -> np.ndarray:
    if np.iscomplexobj(array):
        raise ValueError("its numbers are complex already, so no axis in trace_axes can be complex")
    check_unpacked_size(array.nbytes)
    return complex_from(*np.moveaxis(np.asarray(array), axis, 0))


def _settle_values(array: np.ndarray, values: str | None, axes: Axes) -> str:
    if np.iscomplexobj(array):
        if values not in (None, "complex"):
            raise ValueError(f"its numbers are complex, so they are not {values!r}. Set trace_values to 'complex'")
        return "complex"
    if values is not None:
        return values
    sample = np.asarray(array[:1000])
    fits = {"power": not (sample < 0).any(), "db": not (sample > 10 * math.log10(MAX_MAGNITUDE)).any(), "complex": True}
    hint = ", or ".join(f"{name!r} for {_MEANINGS[name]}" for name in fits if fits[name])
    if array.shape[-1] == 2 and array.ndim == 3 and axes is None:
        hint += ". If its last axis is real and imaginary, set trace_axes to 'slots,subchannels,complex' instead"
    raise ValueError(
        f"it holds real numbers ({array.dtype}, shape {array.shape}), which is ambiguous. Set trace_values to {hint}"
    )
