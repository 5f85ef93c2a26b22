"""The commands that score agents in many settings."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from ofdma_agents.base.seeds import MAX_SEED
from ofdma_experiments.cli import options
from ofdma_experiments.cli.output import has_width, say
from ofdma_gym import checks

_DRAW = 20261224  # of the published settings, which were drawn after the generalist's last change


def sweep(
    over: Annotated[
        str, typer.Option(metavar="KEY=A,B,...", help="A keyword of the environment, and its values or a JSON list.")
    ],
    env_id: options.EnvId = options.DEFAULT_ID,
    agent: Annotated[
        list[str] | None,
        typer.Option(metavar="AGENT", help=f"{options.AGENT_HELP} Repeatable. [default: oracles and baselines]"),
    ] = None,
    figure: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="A score to plot, such as regret or on_time. Repeatable. [default: utility, and its share]",
        ),
    ] = None,
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .png. All scores go to a .csv of the same name.")] = Path(
        "sweep.png"
    ),
    log: Annotated[bool, typer.Option("--log", help="Put the keyword on a logarithmic axis.")] = False,
    slots: Annotated[int | None, typer.Option(help="Slots at each value. [default: 2000, or the task's own]")] = None,
    seed: Annotated[int, typer.Option(help="Picks the evaluation episodes.")] = 0,
    sets: options.Sets = None,
    config: options.Config = None,
    trace: options.TraceFile = None,
    threads: options.Threads = 1,
    trust_zip: options.TrustZip = False,
    redraw: Annotated[bool, typer.Option("--redraw", help="Plot the .csv beside --out, and score nothing.")] = False,
) -> None:
    """Score agents at each value of a keyword, and plot the scores.

    Example: ofdma-gym sweep OFDMA-SRA-Small-v0 --over snr_db=0,10,20 --agent dsra --agent fp-rus --slots 200
    """
    from ofdma_experiments.sweeps import Sweep, redraw_sweep, write_sweep

    keyword, values = swept_values(over)
    if keyword in options.pairs("--set", sets):
        raise ValueError(f"{keyword} is given both to --over and to --set")
    points = [
        options.env_keywords(env_id, config, [*(sets or ()), f"{keyword}={json.dumps(one)}"], trace) for one in values
    ]
    plan = Sweep(env_id, keyword, values, points, agent or None, figure or [], log)
    if redraw:
        if slots or seed or sets or config or trace:
            raise ValueError("--redraw scores nothing, so it takes no --slots, --seed, --set, --config or --trace")
        redraw_sweep(plan, out)
        say(f"Wrote {out}")
        return
    with options.output_to_stderr(), options.progress_bar("sweeping") as progress:
        write_sweep(plan, out, progress, slots=slots, seed=seed, threads=threads, trust_zip=trust_zip)
    say(f"Wrote {out} and {out.with_suffix('.csv')}")


def swept_values(over: str) -> tuple[str, list[Any]]:
    """From `load=0.5,1,2`, `mcs=qam,nr`, or `weights=[[1, 1], [1, 2]]`."""
    ((keyword, whole),) = options.pairs("--over", [over]).items()
    text = over.partition("=")[2]
    if isinstance(whole, list):
        values = whole
    elif any(mark in text for mark in "[]{}"):
        raise ValueError(f"--over needs values that are lists or tables as one JSON list of them, got {text!r}")
    elif not all(word.strip() for word in text.split(",")):
        raise ValueError(f"--over has an empty value in {over!r}")
    else:
        values = [options.pairs("--over", [f"{keyword}={word}"])[keyword] for word in text.split(",")]
    if len(values) < 2:
        raise ValueError(f"--over needs two or more values, as in snr_db=0,10,20, got {over!r}")
    if repeated := [one for index, one in enumerate(values) if one in values[:index]]:
        raise ValueError(f"--over has the value {repeated[0]!r} twice. Write decimals with a point, as in 0.5,1.5")
    return keyword, values


def held_out(
    agent: Annotated[str, typer.Option(metavar="AGENT", help=options.AGENT_HELP)] = "generalist",
    trace: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Add settings on this file of channel gains. Repeatable.")
    ] = None,
    slots: Annotated[int, typer.Option(help="Slots in each setting.")] = 500,
    seed: Annotated[int, typer.Option(help="Picks the evaluation episodes.")] = 0,
    settings: Annotated[int, typer.Option(help="How many random settings to draw.")] = 24,
    draw: Annotated[int, typer.Option(help="The seed of the settings. Tune on another than you report.")] = _DRAW,
    trust_zip: options.TrustZip = False,
) -> None:
    """Score one agent on random SNRs, sizes, channels, MCS tables and utilities, the worst first.

    Example: ofdma-gym held-out --agent estimate-as-truth --settings 4 --slots 10
    """
    from ofdma_experiments.held_out import held_out_settings, held_out_table, score_held_out

    checks.integer("settings", settings, 0 if trace else 1, 10_000)
    drawn = held_out_settings(trace or [], checks.integer("draw", draw, 0, MAX_SEED), settings)
    with options.output_to_stderr(), options.progress_bar("scoring") as progress:
        rows = score_held_out(agent, drawn, progress, slots=slots, seed=seed, trust_zip=trust_zip)
    print(held_out_table(agent, rows, len(drawn), as_markdown=not has_width(sys.stdout)))
