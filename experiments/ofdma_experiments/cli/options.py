"""Options that several commands take, and the progress bar."""

import contextlib
import ctypes
import json
import os
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any

import gymnasium as gym
import typer
from rich.console import Console
from rich.progress import Progress, TextColumn, TimeElapsedColumn

from ofdma_gym import checks
from ofdma_gym.assembly.keywords import KEYWORDS, task_keywords
from ofdma_gym.files.scenarios import read_scenario, with_paths
from ofdma_gym.registry import known_id

DEFAULT_ID = "OFDMA-SRA-v0"

EnvId = Annotated[str, typer.Argument(metavar="[ID]", help="The environment, or module:ID for one of your own.")]
Sets = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="A keyword of the environment. VALUE is JSON or plain text. Repeatable."
    ),
]
Config = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A TOML or JSON file of keywords. --set overrides it.")
]
TraceFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A file of channel gains, to use as the true channel.")
]
Threads = Annotated[int, typer.Option(help="Threads for the solvers. Results do not depend on it.")]
TrustZip = Annotated[
    bool, typer.Option("--trust-zip", help="Allow a Stable-Baselines3 .zip, which can run code when loaded.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the run in --out.")]
Rates = Annotated[
    str | None, typer.Option(metavar="A,B,...", help="Each MCS's bits a channel use, if the file lacks them.")
]
SnrUnit = Annotated[str | None, typer.Option(help="db or linear, if a BLER file's header does not say.")]
AGENT_HELP = "A name, a run folder, module:callable, or a .zip."

_WORDS = {"none": None, "null": None, "true": True, "false": False}


def pairs(option: str, settings: list[str] | None) -> dict[str, Any]:
    values = {}
    for setting in settings or ():
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not equals or not key:
            raise ValueError(f"{option} takes KEY=VALUE, got {setting!r}")
        try:
            values[key] = json.loads(text, parse_constant=str)
        except (ValueError, RecursionError):
            values[key] = _number_or_word(text)
    return values


def numbers(text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(word) for word in text.strip("[] ").split(",")]
    except ValueError:
        raise ValueError(f"expected numbers with commas between them, such as 0.6,1.48,3, got {text!r}") from None


def _number_or_word(text: str) -> Any:
    if any(character.isdigit() for character in text):  # +5 and .5 are numbers, though not in JSON
        with contextlib.suppress(ValueError):
            return float(text)
    return _WORDS.get(text.lower(), text)


def env_keywords(env_id: str | None, config: Path | None, sets: list[str] | None, trace: Path | None) -> dict[str, Any]:
    """Files are named in full, so that a stored run finds them from any folder."""
    task = gym.spec(known_id(env_id or DEFAULT_ID)).kwargs.get("task", "slot")
    keywords = (
        (read_scenario(config, [*KEYWORDS, *task_keywords(task)], task_keywords) if config else {})
        | pairs("--set", sets)
        | ({"trace": str(trace)} if trace else {})
    )
    known = dict.fromkeys([*KEYWORDS, *task_keywords(keywords.get("task", task))])
    for name in keywords:
        checks.choice("keyword", name, known)
    return with_paths(keywords, lambda name: str(Path(name).absolute()) if Path(name).exists() else name)


@contextlib.contextmanager
def output_to_stderr() -> Iterator[None]:
    """Keep standard output for the result alone. An agent may print, and so may compiled code such as HiGHS."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        if os.name == "posix":
            ctypes.CDLL(None).fflush(None)
        os.dup2(saved, 1)
        os.close(saved)


@contextlib.contextmanager
def progress_bar(label: str, quiet_seconds: float = 0.0) -> Iterator[Callable[..., None]]:
    """A function of the fraction done and of any note. It draws a bar on a terminal, or writes a line a tenth."""
    console = Console(stderr=True)
    if console.is_terminal:
        notes = TextColumn("{task.fields[note]}", markup=False)
        columns = *Progress.get_default_columns(), TimeElapsedColumn(), notes
        with Progress(*columns, console=console, transient=True) as bar:
            task = bar.add_task(label, total=1.0, note="")
            yield lambda done, note="": bar.update(task, completed=done, note=note)
        return
    shown, began = 0, time.monotonic()

    def log(done: float, note: str = "") -> None:
        nonlocal shown
        if min(int(10 * done), 10) > shown and time.monotonic() - began >= quiet_seconds:
            shown = min(int(10 * done), 10)
            print(f"{label} {10 * shown}%  {note}".rstrip(), file=sys.stderr, flush=True)

    yield log
