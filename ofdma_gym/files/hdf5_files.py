"""HDF5 files, which include MATLAB's v7.3."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ofdma_gym.files.matlab_files import NUMBER_BYTES, in_cells
from ofdma_gym.files.stored import Stored, check_unpacked_size, complex_from, refusal_of
from ofdma_gym.files.text import parsing

_COMPLEX_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"))  # of a compound type
_DEEPEST, _MOST_CELLS = 3, 100_000  # of cells within cells, and of entries in one


@contextmanager
def open_hdf5(file: Path) -> Iterator[dict[str, Stored]]:
    import h5py

    arrays: dict[str, Stored] = {}

    def note(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or name.startswith("#"):  # MATLAB keeps its own data under #refs#
            return
        if "OCTAVE_NEW_FORMAT" not in item.parent.attrs:
            arrays.update(_contents(name, item, depth=0))
        elif name.endswith("/value"):  # Octave keeps a variable as a group, with its type beside its value
            arrays[name.replace("/value", "")] = _describe(item, is_octaves=True)
            arrays[name] = replace(_describe(item), is_unknown=True)

    with parsing("HDF5")(h5py.File)(file, "r") as root:
        parsing("HDF5")(root.visititems)(note)  # by hard links only, so it never leaves the file
        yield _with_octave_cells(arrays)


def _with_octave_cells(arrays: dict[str, Stored]) -> dict[str, Stored]:
    """Octave calls the entries of a cell _0, _1 and so on."""
    cells: dict[str, dict[int, str]] = {}
    for match in filter(None, (re.fullmatch(r"(.*)/_(\d+)", name) for name in arrays if f"{name}/value" not in arrays)):
        if f"{match[1]}/value/_{match[2]}/value" in arrays:
            cells.setdefault(match[1], {})[int(match[2])] = match[0]
    for name, entries in cells.items():
        arrays.pop(f"{name}/value/dims", None)
        arrays |= in_cells(name, [{entries[i]: arrays.pop(entries[i])} for i in sorted(entries)])
    return arrays


def _contents(name: str, item: Any, depth: int) -> dict[str, Stored]:
    """MATLAB keeps a cell, and each field of a struct array, as references to arrays elsewhere in the file."""
    import h5py

    if isinstance(item, h5py.Group):
        keys = [key for key in item if depth < _DEEPEST and isinstance(item.get(key, getlink=True), h5py.HardLink)]
        return {path: one for key in keys for path, one in _contents(f"{name}/{key}", item[key], depth + 1).items()}
    is_cell = not (item.external or item.is_virtual) and h5py.check_ref_dtype(item.dtype) is h5py.Reference
    if is_cell and depth < _DEEPEST and item.size <= _MOST_CELLS:
        references = enumerate(np.ravel(item[()]), 1)
        return in_cells(name, [_contents(f"{name}{{{i}}}", item.file[one], depth + 1) for i, one in references if one])
    return {name: replace(_describe(item), is_inner=depth > 0)}


def _describe(dataset: Any, is_octaves: bool = False) -> Stored:
    matlab_class = dataset.attrs.get("MATLAB_class", "")
    matlab_class = matlab_class.decode() if isinstance(matlab_class, bytes) else str(matlab_class)
    parts = {name.lower(): name for name in dataset.dtype.names or () if dataset.dtype[name].kind in "iuf"}
    fields = next(([parts[part] for part in pair] for pair in _COMPLEX_FIELDS if set(pair) == set(parts)), [])
    if dataset.external or dataset.is_virtual:
        refusal = "stored in other files, which are not followed"
    elif matlab_class and matlab_class not in NUMBER_BYTES:
        refusal = f"a MATLAB {matlab_class}"
    else:
        refusal = "empty" if "MATLAB_empty" in dataset.attrs else "" if fields else refusal_of(dataset.dtype)
    shape = dataset.shape or ()
    reverse = bool(matlab_class) or is_octaves  # both are column-major, so HDF5 sees their axes last to first
    return Stored(shape[::-1] if reverse else shape, partial(_load, dataset, fields, reverse), refusal)


def _load(dataset: Any, fields: list[str], reverse: bool) -> np.ndarray:
    with parsing("HDF5"):
        count = max(math.prod(dataset.shape), math.prod(dataset.chunks or ()))  # a chunk can exceed its dataset
    check_unpacked_size(count * dataset.dtype.itemsize)
    with parsing("HDF5"):
        array = dataset[()]
    array = complex_from(array[fields[0]], array[fields[1]]) if fields else array
    return array.T if reverse else array
