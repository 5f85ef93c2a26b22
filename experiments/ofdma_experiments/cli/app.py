"""The commands, and how their errors are reported. Each imports its heavy parts only when it runs."""

import inspect
import shlex
import sys
import warnings
from collections.abc import Callable
from typing import Annotated, Any

import typer

import ofdma_gym
from ofdma_agents.scoring.table import WIDTH, printable, wrapped
from ofdma_experiments.cli import inspecting, learning, listing, measuring, output, sweeping
from ofdma_gym.assembly.keywords import UnknownKeyword

app = typer.Typer(
    help="Train and score OFDMA schedulers against a proven optimum.",
    epilog="Example: ofdma-gym quickstart",
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


def _add(command: Callable[..., None], name: str | None = None) -> None:
    """Left alone, the list of commands would cut a description short, and an example would wrap past copying."""
    description, _, example = inspect.cleandoc(command.__doc__ or "").partition("\n\nExample: ")
    lines = output.continued(shlex.split(example), "Example: ", WIDTH - 2)
    app.command(name, short_help=description, help="\n".join([description, "", "\b", *lines]))(command)


for command in (
    learning.quickstart,
    measuring.evaluate,
    sweeping.sweep,
    sweeping.held_out,
    learning.train,
    learning.benchmark,
    measuring.render,
    inspecting.inspect,
    measuring.fit_mcs,
    measuring.reproduce,
    measuring.speed,
    measuring.check_solvers,
):
    _add(command)
_add(listing.list_all, "list")


def _print_version(is_asked: bool) -> None:
    if is_asked:
        print(f"ofdma-gym {ofdma_gym.__version__}")
        raise typer.Exit


@app.callback()
def _common_options(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    pass


def run(arguments: list[str]) -> int:
    """Bad input ends in one message on standard error. A bug still ends in a traceback."""
    format_warning = warnings.formatwarning
    warnings.formatwarning = _as_warning
    try:
        return app(arguments or ["--help"], prog_name="ofdma-gym", standalone_mode=False) or 0
    except Exception as error:
        if hasattr(error, "format_message"):  # a mistake in the options
            message, status = error.format_message(), 2
        elif isinstance(error, UnknownKeyword):  # without the words that Python's callers expect, and Gymnasium's
            cause = error.__context__ if isinstance(error.__context__, UnknownKeyword) else error
            message, status = str(cause).replace("__init__() got an unexpected keyword argument", "bad keyword"), 1
        elif isinstance(error, ValueError | OSError | ImportError):
            message, status = str(error), 1
        else:
            raise
        output.say(f"ofdma-gym: error: {message}", sys.stderr)
        return status
    finally:
        warnings.formatwarning = format_warning


def _as_warning(message: Warning | str, *_: Any, **__: Any) -> str:
    """Without the line of source, which a user of the command did not write."""
    text = printable(f"ofdma-gym: warning: {message}")
    return (wrapped(text) if output.has_width(sys.stderr) else text) + "\n"
