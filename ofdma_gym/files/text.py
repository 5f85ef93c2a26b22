"""What every reader shares: finding a file, naming it in errors, and decoding its text."""

import codecs
import gzip
import io
import os
import reprlib
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ofdma_gym.limits import MAX_FILE_BYTES

FilePath = str | os.PathLike[str]

MAX_TEXT_BYTES = MAX_FILE_BYTES // 16  # text takes many times its size while it is parsed
UNDECODED = "\N{REPLACEMENT CHARACTER}"
_MARKS = {  # UTF-32's little-endian mark starts with UTF-16's, so it is tried first
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}


@contextmanager
def reading(what: str, path: FilePath) -> Iterator[Path]:
    """Yield the path of an existing file. Whatever is refused inside becomes one line that names the file."""
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"{what} must be the path of a file, got {reprlib.repr(path)}")
    file = Path(os.path.expanduser(path))
    with naming(what, file):
        if not file.is_file():
            raise ValueError("it is not a file" if file.exists() else "no such file")
        if file.stat().st_size == 0:
            raise ValueError("the file is empty")
        yield file


@contextmanager
def naming(what: str, path: object) -> Iterator[None]:
    try:
        yield
    except (ValueError, OSError) as error:
        raise ValueError(" ".join(f"{what} {path}: {error}".splitlines())) from None


def read_lines(file: Path, max_bytes: int = MAX_TEXT_BYTES) -> list[str]:
    """The lines of a UTF-8, UTF-16 or UTF-32 file, gzipped or not, with any line endings.

    A code page cannot be told from its bytes, so its letters become `UNDECODED`. That is harmless in a title or a
    comment, and callers refuse it in a value.
    """
    if (size := file.stat().st_size) > max_bytes:
        raise ValueError(f"its {size:,} bytes of text are past the limit of {max_bytes:,}")
    data = _unzipped(file.read_bytes(), max_bytes)
    text = data.decode(_encoding(data), errors="replace")
    if "\0" in text:
        raise ValueError("it is not text, and not in a binary format that is read here")
    text = text.replace("\N{ZERO WIDTH NO-BREAK SPACE}", "").rstrip("\x1a")  # byte-order marks; DOS's end of file
    return text.replace("\r\n", "\n").replace("\r", "\n").split("\n")


def _unzipped(data: bytes, max_bytes: int) -> bytes:
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(max_bytes + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"it is a truncated or damaged gzip file ({error})") from None
    if len(data) > max_bytes:
        raise ValueError(f"it unpacks to more text than the limit of {max_bytes:,} bytes")
    return data


def _encoding(data: bytes) -> str:
    for encoding, marks in _MARKS.items():
        if data.startswith(marks):
            return encoding
    # With no mark, UTF-16 shows by the zero byte that goes with each ASCII character.
    head = data[:4096]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if 2 * high_bytes.count(0) > len(high_bytes):
            return encoding
    return "utf-8"
