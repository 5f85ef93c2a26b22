"""The commands, and how their errors are reported. Each imports its heavy parts only when it runs."""

import sys

import typer

from ofdma_agents.scoring.scores import printable
from ofdma_experiments.cli import inspecting, learning, measuring, sweeping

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
