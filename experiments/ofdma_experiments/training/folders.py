"""Where a run goes. No run is overwritten unasked."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path

from ofdma_agents.runs import RUN_FILE, Run, is_from_safe_package, read_run


def fresh_folder(name: str) -> Path:
    """runs/name, or the first of runs/name-2, runs/name-3, ... that does not exist."""
    name = re.sub(r"[^\w.-]", "-", name)  # a class is named with a colon, which Windows does not allow
    candidates = (Path("runs", name if number == 1 else f"{name}-{number}") for number in itertools.count(1))
    return next(folder for folder in candidates if not folder.exists())


def check_free(folder: Path, overwrite: bool) -> None:
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file, and a run needs a folder")
    if not overwrite and folder.is_dir() and any(folder.iterdir()):
        holds = "holds a run" if (folder / RUN_FILE).exists() else "is not empty"
        raise ValueError(f"{folder} {holds}: choose another --out, or pass --overwrite")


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
    named = foreign_references(run.algorithm, run.policy, run.keywords, run.hyperparameters)
    if unnamed := sorted(named - foreign_references(asked)):
        raise ValueError(
            f"resuming {folder} would import {', '.join(unnamed)}, which runs its code. If you trust it, repeat the "
            f"option that names it. The run was started with: {run.command}"
        )


def foreign_references(*values: object) -> set[str]:
    """The classes and functions that these settings name, but for those of our own libraries."""
    return {name for name in _references_in(list(values)) if not is_from_safe_package(name)}


def _references_in(value: object) -> Iterator[str]:
    """All text of the form module:name, at any depth."""
    if isinstance(value, str) and all(part.isidentifier() for part in value.replace(":", ".", 1).split(".")):
        yield from [value] if ":" in value else []
    elif isinstance(value, dict | list):
        for part in value.values() if isinstance(value, dict) else value:
            yield from _references_in(part)
