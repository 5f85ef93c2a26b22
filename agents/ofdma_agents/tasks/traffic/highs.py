"""HiGHS's mixed-integer solver, without the debug lines that it prints from C whatever its options say."""

import contextlib
import ctypes
import os
import re
import tempfile
import threading
from collections.abc import Iterator
from typing import Any

# Unbuffered, C writes a line and its newline apart. The group keeps what other threads printed between the two.
_DEBUG_LINE = re.compile(rb"Highs\w+::(?:[^\n;]*;((?:[^\n]+\n)*?)|[^\n]*)\n")


def milp(*arguments: Any, **options: Any) -> Any:
    """`scipy.optimize.milp`."""
    import scipy.optimize

    with _SHARED_FILTER.held():
        return scipy.optimize.milp(*arguments, **options)


class _SharedFilter:
    """All threads have one standard output, so the first to solve starts to filter it, and the last stops."""

    def __init__(self) -> None:
        self._lock, self._holders, self._filter = threading.Lock(), 0, contextlib.ExitStack()

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if not self._holders:
                with contextlib.suppress(OSError):  # there is no standard output, or no room for a file
                    self._filter.enter_context(_filtered_stdout())
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    self._filter.close()


@contextlib.contextmanager
def _filtered_stdout() -> Iterator[None]:
    """Hold back standard output, and then pass on whatever others wrote to it meanwhile."""
    with open(os.dup(1), "wb") as stdout, tempfile.TemporaryFile() as held:
        os.dup2(held.fileno(), 1)
        try:
            yield
        finally:
            ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush(None)
            os.dup2(stdout.fileno(), 1)
            held.seek(0)
            stdout.write(_DEBUG_LINE.sub(rb"\1", held.read()))


_SHARED_FILTER = _SharedFilter()
