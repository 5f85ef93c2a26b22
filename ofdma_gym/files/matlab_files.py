"""MATLAB's v5 files, which `save` writes by default and as -v6 or -v7."""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ofdma_gym.files.stored import Stored, check_unpacked_size, parsing

NUMBER_BYTES = {"double": 8, "single": 4} | {f"{u}int{8 * n}": n for u in ("", "u") for n in (1, 2, 4, 8)}

# From the MAT-file format: after the header, each variable is an element, and each element is a tag and its data.
_HEADER_BYTES, _TAG_BYTES = 128, 8
_COMPRESSED = 15
_NUMBER_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}
_COMPLEX_FLAG = 0x800
_START_BYTES = 4096  # enough of a compressed element to unpack its tag


@contextmanager
def open_matlab(file: Path) -> Iterator[dict[str, Stored]]:
    from scipy.io import whosmat
    from scipy.io.matlab import matfile_version

    with file.open("rb") as stream:
        with parsing("MATLAB"):
            variables = whosmat(stream)
        if matfile_version(stream)[0] == 0:
            raise ValueError("it is a MATLAB v4 file, or a damaged one. Save it with -v7")
        arrays = {}
        for position, (name, shape, kind) in enumerate(variables):
            hint = ", whose fields `save -struct` makes readable" if kind == "struct" else ""
            refusal = "" if kind in NUMBER_BYTES else f"a MATLAB {kind}{hint}"
            load = partial(_load, stream, position, name, math.prod(shape) * NUMBER_BYTES.get(kind, 0))
            arrays[name] = Stored(tuple(map(int, shape)), load, refusal)
        arrays.pop("__function_workspace__", None)
        yield arrays


def _load(stream: BinaryIO, position: int, name: str, n_bytes: int) -> np.ndarray:
    """Unpack one variable within the limit, and check it, before SciPy reads it."""
    from scipy.io import loadmat

    check_unpacked_size(n_bytes)
    with parsing("MATLAB"):
        stream.seek(0)
        header = stream.read(_HEADER_BYTES)
        tag = struct.Struct("<II" if header.endswith(b"IM") else ">II")
        for _ in range(position):
            stream.seek(tag.unpack(stream.read(_TAG_BYTES))[1], io.SEEK_CUR)
        start = stream.tell()
        kind, stored_bytes = tag.unpack(stream.read(_TAG_BYTES))
        size = stored_bytes
        if kind == _COMPRESSED:
            size = tag.unpack(zlib.decompressobj().decompress(stream.read(_START_BYTES), _TAG_BYTES))[1]
    check_unpacked_size(max(size, stored_bytes))
    with parsing("MATLAB"):
        stream.seek(start)
        element = stream.read(_TAG_BYTES + stored_bytes)
        if kind == _COMPRESSED:
            inflater = zlib.decompressobj()
            element = inflater.decompress(memoryview(element)[_TAG_BYTES:], _TAG_BYTES + size + 1)
            if not inflater.eof:
                raise EOFError(f"{name} does not end where it should")
        n_parts = 2 if tag.unpack_from(element, 2 * _TAG_BYTES)[0] & _COMPLEX_FLAG else 1
        _check_parts(element, tag, n_parts)
    check_unpacked_size(n_parts * n_bytes)  # whole numbers are stored in fewer bytes than they unpack to
    with parsing("MATLAB"):
        return loadmat(io.BytesIO(header + element))[name]


def _check_parts(element: bytes, tag: struct.Struct, n_parts: int) -> None:
    """SciPy trusts the tags of an array's parts, and a damaged one crashes the interpreter."""
    offset = 3 * _TAG_BYTES
    for part in ("shape", "name", "real part", "imaginary part")[: 2 + n_parts]:
        kind, size = tag.unpack_from(element, offset)
        if kind >> 16:  # up to four bytes of data are kept in the tag
            kind, size = kind & 0xFFFF, 0
        if offset + _TAG_BYTES + size > len(element) or (part != "name" and kind not in _NUMBER_TYPES):
            raise ValueError(f"an array's {part} is unreadable")
        offset += _TAG_BYTES + size + -size % _TAG_BYTES
