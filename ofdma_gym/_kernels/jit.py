"""The decorators that compile kernels, and cache them on disk."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba

F = TypeVar("F", bound=Callable[..., Any])


@functools.cache
def _digest(folder: Path) -> str:
    sources = sorted({*folder.glob("*.py"), *Path(__file__).parent.glob("*.py")}, key=lambda p: (p.name, p))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:8]


def _with_deep_stack(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Run a function with room for its calls in one block of CPython's stack.

    CPython maps and unmaps a block each time a call crosses the end of one. numba's compiler recurses deeply, and can
    lose a quarter of its time to that. A very large frame gets a block of twice its size.
    See https://github.com/python/cpython/issues/142183.
    """

    def in_large_frame(argument: Any) -> Any:
        return function(argument)

    in_large_frame.__code__ = in_large_frame.__code__.replace(co_stacksize=2**16)
    return in_large_frame


def _compile(function: F, **options: Any) -> F:
    # numba notices a change to a kernel's own file, but not to the files of those that it calls. It names cache
    # entries by __qualname__, so a digest there keeps an edited formula from meeting a stale solver.
    function.__qualname__ += "_" + _digest(Path(function.__code__.co_filename).parent)
    options.update(nogil=True, error_model="numpy", no_cfunc_wrapper=True, fastmath={"contract"})
    # Left unset, this is inherited from the first caller. A rare branch that is inlined into a loop has its
    # logarithms and roots lifted out by LLVM, to where every pass pays for them.
    options.setdefault("forceinline", False)
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # there is no folder that may be written to
        compiled = numba.njit(**options)(function)
    if not numba.config.DISABLE_JIT:
        compiled.compile = _with_deep_stack(compiled.compile)
    return compiled


def kernel(function: F) -> F:
    """Compile a function that Python calls. It releases the GIL."""
    return _compile(function, _nrt=True)


def inner(function: F) -> F:
    """Compile a function that only kernels call."""
    return _compile(function, no_cpython_wrapper=True, _nrt=True)


def hot(function: F) -> F:
    """Like `inner`, for a function that allocates nothing. Its arrays are passed with no reference counting."""
    return _compile(function, no_cpython_wrapper=True, _nrt=False)


def inlined(function: F) -> F:
    """Like `hot`, for a few lines in an innermost loop."""
    return _compile(function, no_cpython_wrapper=True, _nrt=False, forceinline=True)


def spliced(function: F) -> F:
    """For a function that calls large kernels, from one or two places: it is compiled only as part of its callers.

    numba optimises everything that a kernel calls once more, so each level of calls costs seconds to compile.
    """
    return _compile(function, inline="always")


def callable_from_python(function: F) -> F:
    """A twin of an `inner` function, as a `kernel`. Its wrapper is slow to compile, and few programs need it."""
    return kernel(getattr(function, "py_func", function))
