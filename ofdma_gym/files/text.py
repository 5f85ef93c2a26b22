"""What every reader shares: finding a file, naming it in errors, unpacking it and decoding its text."""

import gzip
import io
import itertools
import os
import re
import reprlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ofdma_gym.limits import MAX_FILE_BYTES

FilePath = str | os.PathLike[str]

MAX_TEXT_BYTES = MAX_FILE_BYTES // 16  # text takes many times its size while it is parsed
UNDECODED, _MARK = "\N{REPLACEMENT CHARACTER}", "\N{BYTE ORDER MARK}"
NEXT_STEP = "Load it in Python, and pass the array or the DataFrame as trace"
CAPTURE = rb"\xa1\xb2(\xc3\xd4|<M|\xcd4)|(\xd4\xc3|M<|4\xcd)\xb2\xa1|\n\r\r\n.{4}(\x1a\+<M|M<\+\x1a)"
_FORMATS = {  # by their first bytes
    rb"PAR1\x15": "a Parquet file",
    rb"ARROW1\0|FEA1\0": "an Arrow or Feather file",
    rb"\x80[\x02-\x05]|\([dl]p\d+\n|c[\w.]+\n\w+\np0\n": "a pickle, which could run code if it were opened here",
    rb"PK\x03\x04": "a zip archive, such as a workbook or a PyTorch file",
    rb"\xd0\xcf\x11\xe0": "an Excel workbook",
    rb"SQLite format 3\0": "an SQLite database",
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a": "a bzip2, xz, Zstandard, 7z or RAR archive",
    rb"\x93NUMPY|\x89HDF|MATLAB \d\.\d MAT": "a NumPy, HDF5 or MATLAB file, which is read only as gains, and unzipped",
    rb'[\s\[]*\{\s*"|\s*\[\s*\[': "JSON",
    CAPTURE: "a packet capture, which the keyword traffic takes",
}


def is_in_memory(source: Any) -> bool:
    return hasattr(source, "__array__") or isinstance(source, list | tuple)


def name_of(source: Any) -> str:
    """A file's name, or a word for what stands in its place."""
    return ("DataFrame" if hasattr(source, "iloc") else "array") if is_in_memory(source) else Path(source).name


@contextmanager
def reading(what: str, path: Any, or_array: bool = False) -> Iterator[Any]:
    """Yield the path of an existing file, or the array. What is refused inside becomes one line that names it."""
    is_array = or_array and is_in_memory(path)
    if not (is_array or isinstance(path, str | os.PathLike)):
        raise ValueError(f"{what} must be the path of a file{', or an array' * or_array}, got {reprlib.repr(path)}")
    source = path if is_array else Path(os.path.expanduser(path))
    with naming(what, name_of(source) if is_array else source):
        if not is_array and not source.is_file():
            raise ValueError("it is not a file" if source.exists() else "no such file")
        if not is_array and source.stat().st_size == 0:
            raise ValueError("the file is empty")
        yield source


@contextmanager
def naming(what: str, path: object) -> Iterator[None]:
    try:
        yield
    except (ValueError, OSError) as error:
        raise ValueError(" ".join(f"{what} {path}: {error}".splitlines())) from None


@contextmanager
def parsing(file_format: str) -> Iterator[None]:
    """Report a library's failure on a file as damage. They raise a dozen types for it, and document few."""
    try:
        yield
    except Exception as error:
        raise ValueError(f"it is a truncated or damaged {file_format} file ({str(error)[:200]})") from None


def first_bytes(file: Path) -> bytes:
    with parsing("gzip"), unzipped(file) as stream:
        return stream.read(4096)


def refuse_other_formats(file: Path, advice: str = NEXT_STEP) -> None:
    for name in (name for mark, name in _FORMATS.items() if re.match(mark, first_bytes(file), re.DOTALL)):
        raise ValueError(f"it is {name}. {advice}")


def unzipped(file: Path) -> Any:
    with file.open("rb") as stream:
        return gzip.open(file) if stream.read(2) == b"\x1f\x8b" else file.open("rb")


def check_size(file: Path, max_bytes: int, advice: str = "") -> None:
    with parsing("gzip"), unzipped(file) as stream:
        size = stream.seek(max_bytes + 1) if isinstance(stream, gzip.GzipFile) else file.stat().st_size
    if size > max_bytes:
        raise ValueError(f"it is past the limit of {max_bytes:,} bytes. {advice}".strip())


def text_blocks(file: Path, max_bytes: int, advice: str = "") -> Iterator[str]:
    """A UTF-8, UTF-16 or UTF-32 file, gzipped or not, in blocks of whole lines that end as they do on Unix.

    A code page cannot be told from its bytes, so its letters become `UNDECODED`. That is harmless in a title or a
    comment, and callers refuse it in a value.
    """
    check_size(file, max_bytes, advice)
    with io.TextIOWrapper(unzipped(file), _encoding(first_bytes(file)), errors="replace") as stream:
        while text := "".join(itertools.islice(stream, 2**16)):
            if "\0" in text:
                raise ValueError(f"it is not text, and not in a binary format that is read here. {advice}".strip())
            yield text.replace(_MARK, "").rstrip("\x1a")  # DOS's end of file


def _encoding(start: bytes) -> str:
    if start.startswith((_MARK.encode("utf-32-le"), _MARK.encode("utf-32-be"))):  # before UTF-16, which it resembles
        return "utf-32"
    # With no mark, UTF-16 shows by the zero byte that goes with each ASCII character.
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if start.startswith(_MARK.encode(encoding)) or 2 * high_bytes.count(0) > len(high_bytes):
            return encoding
    return "utf-8"
