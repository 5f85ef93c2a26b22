"""MATLAB's v5 files, which `save` writes by default and as -v6 or -v7, and Octave's text."""

import io
import math
import re
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ofdma_gym.files.delimited import table_in
from ofdma_gym.files.stored import Stored, check_unpacked_size, matrix_of, refusal_of, stacked
from ofdma_gym.files.text import MAX_TEXT_BYTES, parsing, text_blocks

NUMBER_BYTES = {"double": 8, "single": 4} | {f"{u}int{8 * n}": n for u in ("", "u") for n in (1, 2, 4, 8)}
OCTAVE_VARIABLE = r"(?m)^# name: (\w+)\r?\n# type: *(.*?) *\n"

# From the MAT-file format: after the header, each variable is an element, and each element is a tag and its data.
_HEADER_BYTES, _TAG_BYTES = 128, 8
_MATRIX, _COMPRESSED = 14, 15
_CELL_AND_STRUCT, _NUMERIC_CLASSES = (1, 2), range(6, 16)
_NUMBER_TYPES, _TEXT_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}, {16, 17, 18}
_COMPLEX_FLAG = 0x800
_START_BYTES = 4096  # enough of a compressed element to unpack its tag


@contextmanager
def open_matlab(file: Path) -> Iterator[dict[str, Stored]]:
    from scipy.io.matlab import matfile_version, whosmat

    with file.open("rb") as stream:
        variables = parsing("MATLAB")(whosmat)(stream)
        if matfile_version(stream)[0] == 0:
            raise ValueError("it is a MATLAB v4 file, or a damaged one. Save it with -v7")
        arrays = {}
        for position, (name, shape, kind) in enumerate(variables):
            load = partial(_load, stream, position, name, math.prod(shape) * NUMBER_BYTES.get(kind, 0))
            arrays[name] = Stored(tuple(map(int, shape)), load, "" if kind in NUMBER_BYTES else f"a MATLAB {kind}")
            if kind in ("struct", "cell"):
                try:
                    arrays |= _contents(name, load())
                except ValueError as error:  # the file's other variables can still be read
                    arrays[name] = Stored((), load, f"a MATLAB {kind} that cannot be read: {error}")
        arrays.pop("__function_workspace__", None)
        yield arrays


@contextmanager
def open_octave_text(file: Path) -> Iterator[dict[str, Stored]]:
    """Only a real matrix is written as a table. A scalar is passed over."""
    before, *parts = re.split(OCTAVE_VARIABLE, "".join(text_blocks(file, MAX_TEXT_BYTES)))
    arrays, n_lines = {}, before.count("\n") + 2
    for name, kind, body in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        if kind == "matrix" and body.startswith("# rows:"):
            arrays[name] = matrix_of(table_in(["\n" * n_lines + re.sub("#.*", "", body)], ()))
        elif kind != "scalar":
            arrays[name] = Stored((), lambda: np.empty(0), f"a {kind} in Octave's text format: save it with -v7")
        n_lines += body.count("\n") + 2
    yield arrays


def _contents(name: str, value: Any) -> dict[str, Stored]:
    """All the arrays in a variable, by MATLAB's names for them. Those of a cell or a struct array are also stacked."""
    if not isinstance(value, np.ndarray) or not (value.dtype.names or value.dtype.hasobject):
        is_numeric = isinstance(value, np.ndarray) and value.size and not refusal_of(value.dtype)
        return {name: Stored(np.shape(value), lambda: value, "" if is_numeric else "not numbers", is_inner=True)}
    if value.dtype.names:
        fields = {field: value[field].item() if value.size == 1 else value[field] for field in value.dtype.names}
        arrays = {path: one for key, inner in fields.items() for path, one in _contents(f"{name}.{key}", inner).items()}
        refusal = f"a MATLAB struct: set trace_key to one of {', '.join(arrays)}"
        return arrays | {name: Stored((), lambda: value, refusal)}
    return in_cells(name, [_contents(f"{name}{{{i}}}", cell) for i, cell in enumerate(value.ravel(order="F"), 1)])


def in_cells(name: str, cells: list[dict[str, Stored]]) -> dict[str, Stored]:
    """The one stack of a cell's arrays, or each by itself if they differ."""
    whole = stacked([one for cell in cells for one in cell.values()]) if all(len(cell) == 1 for cell in cells) else None
    return {name: whole} if whole else {path: one for cell in cells for path, one in cell.items()}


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
        kind, size = _, stored_bytes = tag.unpack(stream.read(_TAG_BYTES))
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
        _check_matrix(memoryview(element), tag)
    check_unpacked_size(n_parts * n_bytes)  # whole numbers are stored in fewer bytes than they unpack to
    with parsing("MATLAB"):
        return loadmat(io.BytesIO(header + element))[name]


def _check_matrix(element: memoryview, tag: struct.Struct) -> None:
    """SciPy trusts the tags of an array's parts, and a damaged one crashes the interpreter."""
    if len(element) == _TAG_BYTES:  # an empty array
        return
    flags, offset, kinds = tag.unpack_from(element, 2 * _TAG_BYTES)[0], 3 * _TAG_BYTES, list[int]()
    is_numeric = flags & 0xFF in _NUMERIC_CLASSES
    numeric_parts = ("shape", "name", "real part", "imaginary part")[: 4 if flags & _COMPLEX_FLAG else 3]
    while offset < len(element):
        kind, size = tag.unpack_from(element, offset)
        if kind >> 16:  # up to four bytes of data are kept in the tag
            kind, size = kind & 0xFFFF, 0
        part = numeric_parts[len(kinds)] if len(kinds) < len(numeric_parts) else "content"
        end = offset + _TAG_BYTES + size
        allowed = _NUMBER_TYPES if is_numeric and part != "name" else {*_NUMBER_TYPES, *_TEXT_TYPES, _MATRIX}
        if end > len(element) or kind not in allowed:
            raise ValueError(f"an array's {part} is unreadable")
        if not kinds and flags & 0xFF in _CELL_AND_STRUCT:
            shape = np.frombuffer(element[offset + _TAG_BYTES : end], tag.format[0] + "u4")
            if math.prod(shape.tolist()) > len(element):
                raise ValueError("a cell's shape is larger than its content")
        if kind == _MATRIX:
            _check_matrix(element[offset:end], tag)
        kinds.append(kind)
        offset = end + -size % _TAG_BYTES
    if is_numeric and len(kinds) != len(numeric_parts):
        raise ValueError("an array lacks a part")
