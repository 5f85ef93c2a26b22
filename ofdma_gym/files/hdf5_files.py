"""HDF5 files, which include MATLAB's v7.3."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ofdma_gym.files.matlab_files import NUMBER_BYTES
from ofdma_gym.files.stored import Stored, check_unpacked_size, complex_from, parsing, refusal_of

_COMPLEX_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"))


@contextmanager
def open_hdf5(file: Path) -> Iterator[dict[str, Stored]]:
    import h5py

    arrays = {}

    def note(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and not name.startswith("#"):  # MATLAB keeps its own data under #refs#
            arrays[name] = _describe(item)

    with parsing("HDF5"):
        root = h5py.File(file, "r")
    with root:
        with parsing("HDF5"):
            root.visititems(note)  # by hard links only, so it never leaves the file
        yield arrays


def _describe(dataset: Any) -> Stored:
    matlab_class = _matlab_class(dataset)
    fields = _complex_fields(dataset.dtype)
    if dataset.external or dataset.is_virtual:
        refusal = "stored in other files, which are not followed"
    elif matlab_class and matlab_class not in NUMBER_BYTES:
        refusal = f"a MATLAB {matlab_class}"
    elif "MATLAB_empty" in dataset.attrs:
        refusal = "empty"
    else:
        refusal = "" if fields else refusal_of(dataset.dtype)
    shape = dataset.shape or ()
    reverse = bool(matlab_class)  # MATLAB is column-major, so HDF5 sees its axes last to first
    return Stored(shape[::-1] if reverse else shape, partial(_load, dataset, fields, reverse), refusal)


def _matlab_class(dataset: Any) -> str:
    name = dataset.attrs.get("MATLAB_class", "")
    return name.decode() if isinstance(name, bytes) else str(name)


def _complex_fields(dtype: np.dtype) -> list[str]:
    """The names of the real and the imaginary part, if this compound type is a complex number."""
    names = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "iuf"}
    return next(([names[part] for part in pair] for pair in _COMPLEX_FIELDS if set(pair) == set(names)), [])


def _load(dataset: Any, fields: list[str], reverse: bool) -> np.ndarray:
    with parsing("HDF5"):
        count = max(math.prod(dataset.shape), math.prod(dataset.chunks or ()))  # a chunk can exceed its dataset
    check_unpacked_size(count * dataset.dtype.itemsize)
    with parsing("HDF5"):
        array = dataset[()]
    if fields:
        array = complex_from(array[fields[0]], array[fields[1]])
    return array.T if reverse else array
