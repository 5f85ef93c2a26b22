"""Channel traces, from any of the formats that people save them in."""

import math
import reprlib
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np

from ofdma_gym import checks
from ofdma_gym.files.axes import ROLES, Axes, Layout, plan_layout
from ofdma_gym.files.csv_files import open_csv
from ofdma_gym.files.hdf5_files import open_hdf5
from ofdma_gym.files.matlab_files import open_matlab
from ofdma_gym.files.numpy_files import open_npy, open_npz
from ofdma_gym.files.stored import Stored, choose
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
_SCAN_CELLS = 2**18


class Trace:
    """Channel amplitudes h, of `shape` (slots, subchannels, users). It never changes, so copies share it."""

    def __init__(self, array: np.ndarray, layout: Layout, values: str) -> None:
        self.shape = layout.shape
        self._layout, self._values = layout, values
        self._mapped_file = Path(str(array.filename)).resolve() if isinstance(array, np.memmap) else None
        self._stored = (array.shape, array.dtype)
        self._slot_parts = layout.sizes("slots")
        view = layout.view(np.asarray(array))
        self._data = view if self._mapped_file else np.array(view, order="C")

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


def open_trace(path: FilePath, key: str | None = None, axes: Axes = None, values: str | None = None) -> Trace:
    """Open and check a trace. The arguments are the env's `trace`, `trace_key`, `trace_axes` and `trace_values`."""
    if key is not None and not isinstance(key, str):
        raise ValueError(f"trace_key must be the name of an array, got {reprlib.repr(key)}")
    if values is not None:
        values = checks.choice("trace_values", str(values).lower(), _AMPLITUDE)
    with reading("trace", path) as file, _open_arrays(file) as arrays:
        stored = choose(arrays, key)
        layout = plan_layout(stored.shape, None if stored.labelled else axes)
        if stored.labelled and axes is not None and axes not in (",".join(ROLES), list(ROLES), ROLES):
            raise ValueError("its columns say what its axes are, so leave out trace_axes")
        array = stored.load()
        trace = Trace(array, layout, _settle_values(array, values or stored.values))
        trace._check_numbers()
        return trace


def _open_arrays(file: Path) -> AbstractContextManager[dict[str, Stored]]:
    """The format is told by a file's first bytes. Its suffix only decides how a damaged one is reported."""
    with file.open("rb") as stream:
        start = stream.read(max(map(len, _SIGNATURES)))
    by_suffix = _SUFFIXES.get(file.suffix.lower(), open_csv)
    return next((opener for mark, opener in _SIGNATURES.items() if start.startswith(mark)), by_suffix)(file)


def _settle_values(array: np.ndarray, values: str | None) -> str:
    if np.iscomplexobj(array):
        if values not in (None, "complex"):
            raise ValueError(f"its numbers are complex, so they are not {values!r}. Set trace_values to 'complex'")
        return "complex"
    if values is None:
        raise ValueError(
            f"it holds real numbers ({array.dtype}, shape {array.shape}), which is ambiguous. Set trace_values to "
            "'power' for linear power gains, 'db' for decibels, or 'complex' for amplitudes"
        )
    return values
