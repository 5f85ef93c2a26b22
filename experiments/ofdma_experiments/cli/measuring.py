"""The commands that need no training."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

import ofdma_agents
from ofdma_agents.scoring.table import aligned, printable
from ofdma_experiments.cli import options
from ofdma_experiments.cli.options import DEFAULT_ID, progress_bar
from ofdma_experiments.cli.output import has_width, say
from ofdma_gym import MCSTable, checks

Json = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else, on standard output.")]
Seed = Annotated[int, typer.Option(help="Picks the evaluation episodes.")]


def evaluate(
    env_id: options.EnvId = DEFAULT_ID,
    agent: Annotated[
        list[str] | None,
        typer.Option(metavar="AGENT", help=f"{options.AGENT_HELP} Repeatable. [default: oracles and baselines]"),
    ] = None,
    slots: Annotated[int | None, typer.Option(help="Slots to score on. [default: 2000, or the task's own]")] = None,
    seed: Seed = 0,
    sets: options.Sets = None,
    config: options.Config = None,
    trace: options.TraceFile = None,
    threads: options.Threads = 1,
    trust_zip: options.TrustZip = False,
    fit_penalty: Annotated[
        bool, typer.Option("--fit-penalty", help="Fit a causal bound for these keywords, which takes minutes.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Score agents against the proven bound, all on the same channels.

    Example: ofdma-gym evaluate --agent dsra --agent equal-power --set snr_db=0 --slots 500
    """
    keywords = options.env_keywords(env_id, config, sets, trace)
    with options.output_to_stderr(), progress_bar("scoring", quiet_seconds=10) as progress:
        report = ofdma_agents.evaluate(
            env_id,
            agent or None,
            slots=slots,
            seed=seed,
            threads=threads,
            trust_zip=trust_zip,
            fit_penalty=fit_penalty,
            progress=progress,
            **keywords,
        )
    print(json.dumps(report.as_dict(), indent=2, allow_nan=False) if as_json else report)


def render(
    env_id: options.EnvId = DEFAULT_ID,
    agent: Annotated[str, typer.Option(metavar="AGENT", help=options.AGENT_HELP)] = "equal-power",
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .gif, or a .png of the last frame.")] = Path("ofdma.gif"),
    slots: Annotated[int, typer.Option(help="Slots to play.")] = 30,
    every: Annotated[int, typer.Option(help="Draw one slot in so many, and the last.")] = 1,
    rival: Annotated[
        str | None, typer.Option(metavar="AGENT", help="The other side. [default: the oracle or strongest baseline]")
    ] = None,
    seed: Seed = 0,
    sets: options.Sets = None,
    config: options.Config = None,
    trace: options.TraceFile = None,
    trust_zip: options.TrustZip = False,
) -> None:
    """Draw an agent beside the oracle, on the same channels.

    Example: ofdma-gym render OFDMA-SRA-Small-v0 --agent fp-rus --slots 10 --out small.gif
    """
    from ofdma_experiments.animation import write_gif

    keywords = options.env_keywords(env_id, config, sets, trace)
    with progress_bar("drawing") as progress:
        write_gif(
            env_id,
            keywords,
            agent,
            out,
            slots=slots,
            seed=seed,
            trust_zip=trust_zip,
            progress=progress,
            every=every,
            rival=rival,
        )
    say(f"Wrote {out}")


def fit_mcs(
    file: Annotated[list[Path], typer.Argument(help="A table of block error rates against SNR, or one for each MCS.")],
    rates: options.Rates = None,
    snr_unit: options.SnrUnit = None,
    shared_shape: Annotated[bool, typer.Option(help="Whether all MCSs share one constant a.")] = True,
    as_json: Json = False,
) -> None:
    """Fit an MCS table to BLER curves, and report the fit's error.

    Example: ofdma-gym fit-mcs curves.csv
    """
    fit = MCSTable.fit(
        file[0] if len(file) == 1 else file, shared_shape=shared_shape, rates=options.numbers(rates), snr_unit=snr_unit
    )
    columns = {"a": fit.table.a.tolist(), "b": fit.table.b.tolist(), "rate": fit.table.rate.tolist()}
    if as_json:
        print(
            json.dumps(
                {"mcs": columns, "names": fit.names, "rms_error": fit.rms_error, "max_error": fit.max_error}, indent=2
            )
        )
        return
    rows = [
        [printable(name), *(f"{value:.5g}" for value in values)]
        for name, *values in zip(fit.names, *columns.values(), fit.max_error_by_mcs, strict=True)
    ]
    print(*aligned(["mcs", *columns, "max error"], rows), sep="\n")
    print(f"Error in BLER: {fit.rms_error:.3g} RMS in the waterfalls, and {fit.max_error:.3g} at most.")


def reproduce(
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="For the figures.")] = Path("runs/paper"),
    quick: Annotated[bool, typer.Option("--quick", help="Few points and realisations, in seconds.")] = False,
    realisations: Annotated[int | None, typer.Option(help="Channels at each point. [default: 1000]")] = None,
    threads: options.Threads = 1,
) -> None:
    """Compute every numerical figure of the paper, as PNG and CSV.

    Example: ofdma-gym reproduce --quick --out figures
    """
    from ofdma_experiments import reproduce as figures

    with progress_bar("reproducing") as progress:
        paths = figures.reproduce(out, quick=quick, realisations=realisations, threads=threads, progress=progress)
    say(f"Wrote {len(paths)} files to {out}")


def speed(
    quick: Annotated[bool, typer.Option("--quick", help="A few rough rounds, without memory and start-up.")] = False,
    as_json: Json = False,
) -> None:
    """Time the environments and the solvers, beside mobile-env, cvxpy and plain NumPy.

    Example: ofdma-gym speed --quick
    """
    from ofdma_experiments import speed as timings

    with options.output_to_stderr(), progress_bar("timing") as progress:
        rows = timings.measure(quick, progress)
    if as_json:
        print(json.dumps([row.as_json() for row in rows], indent=2))
    elif has_width(sys.stdout):
        print(
            *aligned(["what", "measured", "against", "target"], [row.brief() for row in rows], numeric=False), sep="\n"
        )
    else:
        print(timings.table(rows))


def check_solvers(
    slots: Annotated[int, typer.Option(help="Random slots to solve.")] = 10_000,
    first: Annotated[int, typer.Option(help="The number of the first, which is its seed.")] = 0,
    link: Annotated[
        str | None, typer.Option(help="paper or nr. [default: the paper's, and one of the NR link's for each 50]")
    ] = None,
) -> None:
    """Try the solvers' claims on random slots of both links, and count any that fail.

    Example: ofdma-gym check-solvers --slots 1000000
    """
    from ofdma_experiments.checking import sweep

    checks.integer("first", first, 0, 2**62)
    with progress_bar("checking") as progress:
        findings = sweep(first, checks.integer("slots", slots, 1, 10**10), progress, link)
    print(f"{'claim':48} {'slots':>12} {'failed':>8}")
    for claim, count in findings.checked.items():
        print(f"{claim:48} {count:12,} {findings.failed[claim]:8,}")
    for example in findings.examples:
        say(example)
    if findings.failed.total():
        raise ValueError(f"{findings.failed.total()} checks failed: please report this as a bug")
