"""The decorators that compile kernels, and cache them on disk."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba

from ofdma_gym.kernels.cache import KernelCache, digest_of

F = TypeVar("F", bound=Callable[..., Any])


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
    # numba names machine code by __qualname__, so a digest there keeps an edited formula from meeting a stale solver.
    function.__qualname__ += "_" + digest_of(Path(function.__code__.co_filename))
    options.update(nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    options.setdefault("fastmath", {"contract"})
    # Left unset, this is inherited from the first caller. A rare branch that is inlined into a loop has its
    # logarithms and roots lifted out by LLVM, to where every pass pays for them.
    options.setdefault("forceinline", False)
    compiled = numba.njit(**options)(function)
    if not numba.config.DISABLE_JIT:
        compiled._cache = KernelCache(function)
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


def summing(function: F) -> F:
    """Like `hot`, for a long sum whose terms may be added in any order, and so with SIMD."""
    return _compile(function, no_cpython_wrapper=True, _nrt=False, fastmath={"contract", "reassoc"})


def spliced(function: F) -> F:
    """For a function that calls large kernels, from one or two places: it is compiled only as part of its callers.

    numba optimises everything that a kernel calls once more, so each level of calls costs seconds to compile.
    """
    return _compile(function, inline="always")


def callable_from_python(function: F) -> F:
    """A copy of an `inner` function, as a `kernel`. Its wrapper is slow to compile, and few programs need it."""
    return kernel(getattr(function, "py_func", function))
