"""Where a run goes. No run is overwritten unasked."""

import contextlib
import itertools
import re
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from ofdma_agents.storage.runs import RUN_FILE, Run, foreign_references, read_run

_LOCK_FILE = ".lock"


def fresh_folder(name: str) -> Path:
    """Make runs/name, or the first of runs/name-2, runs/name-3, ... that does not exist. No other run can get it."""
    name = re.sub(r"[^\w.-]", "-", name)  # a class is named with a colon, which Windows does not allow
    Path("runs").mkdir(exist_ok=True)
    numbers = itertools.count(2)
    folder = Path("runs", name)
    while True:
        try:
            folder.mkdir()
            return folder
        except FileExistsError:
            folder = Path("runs", f"{name}-{next(numbers)}")


def check_free(folder: Path, overwrite: bool) -> None:
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file, and a run needs a folder")
    if not overwrite and folder.is_dir() and not all(map(_is_leftover, folder.iterdir())):
        holds = "holds a run" if (folder / RUN_FILE).exists() else "is not empty"
        raise ValueError(f"{folder} {holds}: choose another --out, or pass --overwrite")


def _is_leftover(path: Path) -> bool:
    """Whether a run that never started left this behind."""
    if path.name == RUN_FILE:
        return path.stat().st_size == 0
    return path.name == _LOCK_FILE or (path.name.lstrip(".").startswith(f"{RUN_FILE}.") and path.suffix == ".tmp")


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The system lets go of the lock when its process ends, however that happens."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / _LOCK_FILE, timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise ValueError(f"another run is training in {folder}: wait for it, or choose another --out") from None
    try:
        yield
    finally:
        with contextlib.suppress(OSError):  # Windows keeps an open file, and filelock then removes it
            (folder / _LOCK_FILE).unlink()
        lock.release()


def run_to_resume(folder: Path, asked: dict[str, object]) -> Run:
    """The folder's run, if all that was `asked` for, by the names of its fields, agrees with it."""
    run = read_run(folder)
    for name, value in asked.items():
        stored = getattr(run, name)
        if isinstance(value, dict):
            stored = {key: stored.get(key) for key in value}
        if value is not None and value != stored:
            raise ValueError(f"{folder} was started with {name} {stored!r}, so it cannot resume with {value!r}")
    if run.cpu_seconds is None:
        _require_consent(folder, run, asked)
    return run


def _require_consent(folder: Path, run: Run, asked: dict[str, object]) -> None:
    """Training imports every module that a run names, so the user must name again those that are not ours."""
    named = foreign_references(run.env_id, run.algorithm, run.policy, run.keywords, run.hyperparameters)
    if unnamed := sorted(named - foreign_references(asked)):
        raise ValueError(
            f"resuming {folder} would import {', '.join(unnamed)}, which runs its code. If you trust it, repeat the "
            f"option that names it. The run was started with: {run.command}"
        )
