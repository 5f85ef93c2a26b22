"""The command that shows how a file is read."""

import contextlib
from pathlib import Path
from typing import Annotated

import typer

from ofdma_experiments.cli import options
from ofdma_experiments.cli.output import say, say_command
from ofdma_gym import checks

_NAMES = {"trace": "a channel trace", "packets": "a packet trace", "bler": "BLER curves"}


def inspect(
    file: Annotated[Path, typer.Argument(help="A channel trace, a packet trace, or BLER curves.")],
    sets: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="How to read it, as in trace_key=H. Repeatable."),
    ] = None,
    kind: Annotated[str | None, typer.Option(help="trace, packets or bler. [default: by its content]")] = None,
    rates: options.Rates = None,
    snr_unit: options.SnrUnit = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A .png for the plot. [default: FILE-inspect.png, here]")
    ] = None,
) -> None:
    """List what a file holds, say how it would be read, plot it, and print the options to use.

    Example: ofdma-gym inspect channel.mat --set trace_key=H
    """
    from ofdma_experiments import inspection
    from ofdma_experiments.plots import save_figure

    out = out or Path(f"{file.stem}-inspect.png")
    if out.suffix.lower() != ".png":
        raise ValueError(f"the plot needs a name that ends in .png, got {out}")
    flags = {"rates": options.numbers(rates), "snr_unit": snr_unit}
    settings = options.pairs("--set", sets) | {name: value for name, value in flags.items() if value is not None}
    implied = [name for name, known in inspection.SETTINGS.items() if settings.keys() & set(known)]
    seeming, holdings = inspection.survey(file)
    _show(f"{file} holds", holdings)
    if (kind := kind or (implied[0] if implied else seeming)) is None:
        say("It could be a packet trace or a channel trace. Say which:")
        for one in ("packets", "trace"):
            say_command(inspection.as_command(["inspect", str(file), "--kind", one]))
        return
    kind = checks.choice("kind", kind, _NAMES)
    for name in settings:
        checks.choice(f"setting for {_NAMES[kind]}", name, inspection.SETTINGS[kind])
    with contextlib.suppress(ValueError):  # reading it gives the same refusal, below
        if kind == "packets" and (flows := inspection.flows_in(file, settings)):
            _show("Its flows are", flows)
    try:
        found = inspection.read(file, kind, settings)
    except ValueError as error:
        _show(
            f"As {_NAMES[kind]}, it cannot be read yet",
            [str(error), "Give a setting as --set KEY=VALUE, or another --kind."],
        )
        return
    _show(f"As {_NAMES[kind]}, it is read as", found.lines)
    say("Use it with:")
    say_command(inspection.as_command(found.command))
    out.parent.mkdir(parents=True, exist_ok=True)
    say(f"The plot is in {save_figure(found.figure, out)}")


def _show(title: str, lines: list[str]) -> None:
    say(f"{title}:")
    for line in lines:
        say(line, indent="  ")
