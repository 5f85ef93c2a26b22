"""NumPy's .npy and .npz files."""

import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from ofdma_gym.files.stored import Stored, check_unpacked_size, refusal_of
from ofdma_gym.files.text import parsing, refuse_other_formats

MAPPED_FROM_BYTES = 2**24


@contextmanager
def open_npy(file: Path) -> Iterator[dict[str, Stored]]:
    load = partial(np.load, file, "r" if file.stat().st_size >= MAPPED_FROM_BYTES else None, allow_pickle=False)
    yield {"": _described(lambda: file.open("rb"), file.stat().st_size, parsing(".npy")(load))}


@contextmanager
def open_npz(file: Path) -> Iterator[dict[str, Stored]]:
    def load(member: zipfile.ZipInfo) -> np.ndarray:
        check_unpacked_size(member.file_size)
        with parsing(".npz"), archive.open(member) as stream:
            return npy.read_array(stream, allow_pickle=False)

    with parsing(".npz")(zipfile.ZipFile)(file) as archive:
        if not (members := {one.filename[:-4]: one for one in archive.infolist() if one.filename.endswith(".npy")}):
            refuse_other_formats(file)
        yield {name: _described(partial(archive.open, m), m.file_size, partial(load, m)) for name, m in members.items()}


def _described(opener: Callable[[], IO[bytes]], size: int, load: Callable[[], np.ndarray]) -> Stored:
    with parsing("NumPy"), opener() as stream:
        read = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read(stream)
        if size < (needed := stream.tell() + math.prod(shape) * dtype.itemsize) and not dtype.hasobject:
            raise EOFError(f"shape {shape} takes {needed:,} bytes, and it has {size:,}")
    return Stored(shape, load, refusal_of(dtype))
