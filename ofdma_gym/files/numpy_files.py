"""NumPy's .npy and .npz files."""

import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from ofdma_gym.files.stored import Stored, check_unpacked_size, parsing, refusal_of

MAPPED_FROM_BYTES = 2**24


@contextmanager
def open_npy(file: Path) -> Iterator[dict[str, Stored]]:
    def load() -> np.ndarray:
        with parsing(".npy"):
            return np.load(file, mmap_mode="r" if size >= MAPPED_FROM_BYTES else None, allow_pickle=False)

    size = file.stat().st_size
    with parsing(".npy"), file.open("rb") as stream:
        shape, dtype = _read_header(stream, size)
    yield {"": Stored(shape, load, refusal_of(dtype))}


@contextmanager
def open_npz(file: Path) -> Iterator[dict[str, Stored]]:
    def load(member: zipfile.ZipInfo) -> np.ndarray:
        check_unpacked_size(member.file_size)
        with parsing(".npz"), archive.open(member) as stream:
            return npy.read_array(stream, allow_pickle=False)

    with parsing(".npz"):
        archive = zipfile.ZipFile(file)
    with archive:
        arrays = {}
        for member in archive.infolist():
            if member.filename.endswith(".npy"):
                with parsing(".npz"), archive.open(member) as stream:
                    shape, dtype = _read_header(stream, member.file_size)
                arrays[member.filename.removesuffix(".npy")] = Stored(shape, partial(load, member), refusal_of(dtype))
        if not arrays:
            raise ValueError("it is a zip archive with no NumPy arrays. Save workbooks as CSV, and tensors as .npy")
        yield arrays


def _read_header(stream: IO[bytes], size: int) -> tuple[tuple[int, ...], np.dtype]:
    read = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read(stream)
    needed = stream.tell() + math.prod(shape) * dtype.itemsize
    if size < needed and not dtype.hasobject:
        raise EOFError(f"shape {shape} takes {needed:,} bytes, and it has {size:,}")
    return shape, dtype
