"""The files that a user's agent depends on, so that no result outlives a change to one of them."""

import ast
import contextlib
import functools
import hashlib
import os
import site
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ofdma_gym.kernels.cache import cache_folder

_SYSTEM_FOLDERS = ("/proc", "/sys", "/dev", "/etc", "/usr/share", "/usr/lib")


def local_sources(reference: str) -> list[Path]:
    """The module or package of `module:name` in the current folder, and all there that it imports, directly or not."""
    names, sources = [reference.partition(":")[0].partition(".")[0]], list[Path]()
    for name in names:  # the list grows as it is read
        candidates = [Path(f"{name}.py"), *sorted(Path(name).rglob("*.py"))] if name.isidentifier() else []
        for source in filter(Path.is_file, candidates):
            sources.append(source)
            names += [imported for imported in _imported_by(source) if imported not in names]
    return sources


def _imported_by(source: Path) -> list[str]:
    try:
        nodes = list(ast.walk(ast.parse(source.read_bytes())))
    except (SyntaxError, ValueError):  # the job will report it, if it imports this file
        return []
    modules = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    modules += [node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.module and not node.level]
    return sorted({module.partition(".")[0] for module in modules} - {"ofdma_gym"})


def digest_of(path: str | Path) -> str | None:
    try:
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


class _Watch:
    """A process imports a module only once, so what one job read counts for all its later jobs too."""

    def __init__(self) -> None:
        self.is_on, self.paths = False, set[str]()
        sys.addaudithook(self._hear)

    def _hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and self.is_on and isinstance(arguments[0], str | os.PathLike):
            path, _, flags = arguments
            if not flags & (os.O_WRONLY | os.O_RDWR):
                self.paths.add(os.path.abspath(path))


_watch = functools.cache(_Watch)


@contextlib.contextmanager
def recording_reads(reference: str, scratch: Path) -> Iterator[dict[str, str]]:
    """A dict that gains a digest of each of the user's files that Python has read: modules, weights and settings."""
    watch, digests, package = _watch(), dict[str, str](), reference.partition(":")[0].partition(".")[0]
    watch.is_on = True
    try:
        yield digests
    finally:
        watch.is_on = False
    modules = {
        name: vars(module).get("__file__") for name, module in list(sys.modules.items()) if hasattr(module, "__dict__")
    }
    files = {name: file for name, file in modules.items() if isinstance(file, str) and os.path.isabs(file)}
    folders = [sys.prefix, sys.base_prefix, site.getusersitepackages(), *_SYSTEM_FOLDERS]
    folders += [str(cache_folder())]
    folders += [os.path.dirname(files[name]) for name in ("ofdma_gym", "ofdma_agents", "ofdma_experiments")]
    others = tuple(os.path.join(folder, "") for folder in folders)
    paths = {path for path in (*watch.paths, *files.values()) if not path.startswith(others)}
    paths |= {file for name, file in files.items() if name.partition(".")[0] == package}  # even if it is installed
    for path in sorted(paths):
        if not path.endswith(".pyc") and not Path(path).is_relative_to(scratch) and (digest := digest_of(path)):
            digests[path] = digest
