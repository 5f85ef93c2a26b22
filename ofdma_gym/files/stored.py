"""An array in a file, as its header describes it, so that it can be chosen and checked before it is read."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from ofdma_gym import checks
from ofdma_gym.limits import MAX_FILE_BYTES

_MAX_LISTED = 20


@dataclass(frozen=True)
class Stored:
    shape: tuple[int, ...]
    load: Callable[[], np.ndarray]
    refusal: str = ""  # what it is, if that cannot be a trace
    values: str | None = None  # what the file says that its numbers are
    labelled: bool = False  # whether the file says what its axes are


def choose(arrays: Mapping[str, Stored], key: str | None) -> Stored:
    """The array named `key`, or else the only one that could be a trace: scalars and vectors are passed over."""
    listed = [f"{name or 'one array'} ({array.refusal or f'shape {array.shape}'})" for name, array in arrays.items()]
    held = ", ".join(listed[:_MAX_LISTED]) + (", ..." if len(listed) > _MAX_LISTED else "")
    if key is not None:
        if list(arrays) == [""]:
            raise ValueError("it holds one unnamed array, so leave out trace_key")
        if arrays:
            chosen = arrays[checks.choice("trace_key", key if key in arrays else key.lstrip("/"), arrays)]
            if chosen.refusal:
                raise ValueError(f"{key} cannot be a trace: it is {chosen.refusal}")
            return chosen
    usable = [array for array in arrays.values() if not array.refusal]
    if not usable:
        raise ValueError("it holds no array that can be a trace" + (f", only {held}" if held else ""))
    candidates = [array for array in usable if sum(size > 1 for size in array.shape) > 1] or usable
    if len(candidates) > 1:
        raise ValueError(f"it holds {held}. Choose one with trace_key")
    return candidates[0]


def refusal_of(dtype: np.dtype) -> str:
    if dtype.kind in "iufc":
        return ""
    return "Python objects, which are never unpickled" if dtype.hasobject else f"of type {dtype}, not numbers"


def check_unpacked_size(n_bytes: int) -> None:
    if n_bytes > MAX_FILE_BYTES:
        raise ValueError(
            f"it unpacks to {n_bytes:,} bytes, past the limit of {MAX_FILE_BYTES:,}. "
            "Save it as .npy, which is memory-mapped"
        )


def complex_from(real: np.ndarray, imag: np.ndarray) -> np.ndarray:
    """real + i·imag, without the arithmetic that would turn an infinity into NaN."""
    array = real.astype(np.result_type(real, imag, np.complex64))
    array.imag = imag
    return array


@contextmanager
def parsing(file_format: str) -> Iterator[None]:
    """Report a library's failure on a file as damage. They raise a dozen types for it, and document few."""
    try:
        yield
    except Exception as error:
        raise ValueError(f"it is a truncated or damaged {file_format} file ({str(error)[:200]})") from None
