"""Keep slow bounds on disk, so that scoring a second agent on the same episodes does not pay for them again."""

import contextlib
import contextvars
import hashlib
import json
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ofdma_agents.storage.runs import read_json, write_json
from ofdma_gym.kernels.cache import cache_folder, digest_of

FORMAT_VERSION = 1

_is_forgetting = contextvars.ContextVar("is_forgetting", default=False)


@contextlib.contextmanager
def forgetting() -> Iterator[None]:
    """Neither read nor keep any bound on this thread, so that the work can be timed."""
    token = _is_forgetting.set(True)
    try:
        yield
    finally:
        _is_forgetting.reset(token)


def remembered(work: Callable[..., tuple[float, ...]], *arguments: Any) -> tuple[float, ...]:
    """`work(*arguments)`, where the arguments are arrays, numbers, tuples of them, and what has an `identity()`.

    An entry's name is a digest of the arguments and of the source of `work`, with all of ours that it imports. One that
    cannot be read or written costs the work, and nothing more.
    """
    if _is_forgetting.get():
        return tuple(map(float, work(*arguments)))
    digest = hashlib.sha256(f"{work.__name__} {digest_of(Path(work.__code__.co_filename))}".encode())
    _feed(digest, arguments)
    path = cache_folder() / "bounds" / f"{digest.hexdigest()[:40]}.json"
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        entry = read_json(path, FORMAT_VERSION)
        if entry["check"] == _check(path, entry["numbers"]):
            return tuple(entry["numbers"])
    numbers = [float(number) for number in work(*arguments)]
    if all(map(math.isfinite, numbers)):
        with contextlib.suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            write_json(path, FORMAT_VERSION, {"numbers": numbers, "check": _check(path, numbers)})
    return tuple(numbers)


def _check(path: Path, numbers: list[float]) -> str:
    """A damaged digit would be a false bound."""
    return hashlib.sha256(json.dumps([path.name, numbers]).encode()).hexdigest()[:16]


def _feed(digest: Any, value: Any) -> None:
    if isinstance(value, tuple):
        for part in value:
            _feed(digest, part)
    elif hasattr(value, "identity"):
        _feed(digest, value.identity())
    elif value is None:
        digest.update(b"None")
    else:
        array = np.ascontiguousarray(value)
        digest.update(f"{array.dtype}{array.shape}".encode() + array.tobytes())
