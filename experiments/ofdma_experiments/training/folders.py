"""Where a run goes. No run is overwritten unasked."""

import itertools
from pathlib import Path

from ofdma_agents.runs import RUN_FILE, Run, read_run


def fresh_folder(name: str) -> Path:
    """runs/name, or the first of runs/name-2, runs/name-3, ... that does not exist."""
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
    return run
