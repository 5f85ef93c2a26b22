"""Where compiled kernels are kept between processes.

numba's default is beside the source. pip does not know those files, so they outlive an uninstall, and the folders
that are left then shadow the next install. Ours go to the user's cache folder, or to NUMBA_CACHE_DIR if that is set.
"""

import ast
import contextlib
import functools
import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import caching, config
from numba.misc.appdirs import AppDirs


def cache_folder() -> Path:
    return Path(config.CACHE_DIR or AppDirs("ofdma-gym", appauthor=False).user_cache_dir)


@functools.cache
def digest_of(source: Path) -> str:
    """A digest of a module and of all our modules that it imports, directly or not.

    numba notices a change to a kernel's own file, but not to the files of the kernels that it calls.
    """
    sources, unread = set(), [source]
    while unread:
        if (path := unread.pop()) not in sources:
            sources.add(path)
            unread += _imported_by(path)
    return hashlib.sha256(b"".join(sorted(path.read_bytes() for path in sources))).hexdigest()[:12]


@functools.cache
def _imported_by(source: Path) -> list[Path]:
    paths = []
    for statement in ast.parse(source.read_bytes()).body:
        if isinstance(statement, ast.ImportFrom) and statement.module and statement.module.startswith("ofdma_"):
            package, *inner = statement.module.split(".")
            module = Path(sys.modules[package].__path__[0], *inner)
            paths += [module.with_suffix(".py"), *(module / f"{alias.name}.py" for alias in statement.names)]
    return [path for path in paths if path.is_file()]


@functools.cache
def announce_compiling() -> None:
    """Once in a process, so that the wait is not taken for a hang."""
    if sys.stderr is not None:
        with contextlib.suppress(OSError, ValueError):  # it may be closed
            print("ofdma-gym: compiling on first use, for up to half a minute. It is then cached.", file=sys.stderr)


class _Locator(caching._CacheLocator):
    def __init__(self, function: Callable[..., Any], source: str) -> None:
        self._py_file, self._line, self._digest = source, function.__code__.co_firstlineno, digest_of(Path(source))

    @classmethod
    def from_function(cls, py_func: Callable[..., Any], py_file: str) -> "_Locator":
        return cls(py_func, py_file)

    def get_cache_path(self) -> str:
        """An index holds one version's kernels, so two versions that shared it would evict each other."""
        return str(cache_folder() / f"{self._digest}-numba{numba.__version__}-llvmlite{llvmlite.__version__}")

    def get_source_stamp(self) -> str:
        return self._digest

    def get_disambiguator(self) -> str:
        return str(self._line)


class _Entries(caching.CompileResultCacheImpl):
    _locator_classes = (_Locator,)


class KernelCache(caching.FunctionCache):
    """A cache that cannot be read or written costs one compilation, and nothing more."""

    _impl_class = _Entries

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with contextlib.suppress(Exception):  # unpickling a damaged file can raise anything
            if (found := super().load_overload(sig, target_context)) is not None:
                return found
        announce_compiling()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # a full or read-only disk
            try:
                self._cache_file._load_index()
            except Exception:  # numba adds to an index, so a damaged one would stop every later save
                self.flush()
            super().save_overload(sig, data)
