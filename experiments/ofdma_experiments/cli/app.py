"""The commands, and how their errors are reported. Each imports its heavy parts only when it runs."""

import sys
from typing import Annotated

import typer

import ofdma_gym
from ofdma_agents.scoring.scores import printable
from ofdma_experiments.cli import inspecting, learning, listing, measuring, sweeping

app = typer.Typer(
    help="Train and score OFDMA schedulers against a proven optimum.",
    epilog="Example: ofdma-gym quickstart",
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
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
    app.command()(command)
app.command("list")(listing.list_all)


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
    """Bad input ends in one line on standard error. A bug still ends in a traceback."""
    try:
        return app(arguments or ["--help"], prog_name="ofdma-gym", standalone_mode=False) or 0
    except Exception as error:
        if hasattr(error, "format_message"):  # a mistake in the options
            message, status = error.format_message(), 2
        elif isinstance(error, ValueError | OSError | ImportError):
            message, status = str(error), 1
        else:
            raise
        print(f"ofdma-gym: error: {printable(message)}", file=sys.stderr)
        return status
