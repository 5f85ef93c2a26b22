"""The paper's numerical figures, recomputed. docs/paper.md shows them, and lists the choices that were made."""

from collections.abc import Callable
from importlib import metadata
from pathlib import Path

from ofdma_agents.solvers.batches import checked_threads
from ofdma_agents.storage.runs import write_atomically, write_json
from ofdma_experiments.reproduce import convergence, goodput, prices, pricing
from ofdma_experiments.reproduce.figures import Row, as_png
from ofdma_experiments.reproduce.sampling import MAX_REALISATIONS, SEED, Sampler
from ofdma_experiments.reproduce.stated import comparison
from ofdma_experiments.tables import as_csv
from ofdma_gym import checks

FORMAT_VERSION = 1
FIGURES = (*prices.FIGURES, *goodput.FIGURES, *pricing.FIGURES, *convergence.FIGURES)
_PAPER_REALISATIONS, _QUICK_REALISATIONS = 1000, 10


def reproduce(
    out: Path, *, quick: bool, realisations: int | None, threads: int, progress: Callable[[float], None] | None
) -> list[Path]:
    """Write each figure as CSV and PNG when it is finished, then the paper's numbers beside ours. Returns the files.

    Args:
        out: the folder. Its manifest.json lists the files that this run has finished.
        quick: use a few points of each sweep.
        realisations: how many a point averages. The default is the paper's 1000, or 10 if `quick`.
        threads: no result depends on this.
        progress: called with the fraction of the work that is done.
    """
    if realisations is None:
        realisations = _QUICK_REALISATIONS if quick else _PAPER_REALISATIONS
    sampler = Sampler(checks.integer("realisations", realisations, 2, MAX_REALISATIONS), checked_threads(threads))
    if out.exists() and not out.is_dir():
        raise ValueError(f"the figures need a folder, but {out} is a file")
    out.mkdir(parents=True, exist_ok=True)
    settings = {"version": metadata.version("ofdma-gym"), "quick": quick, "realisations": realisations, "seed": SEED}
    names: list[str] = []

    def save(files: dict[str, bytes | str], complete: bool = False) -> None:
        for name, content in files.items():
            write_atomically(out / name, content)
            names.append(name)
        write_json(out / "manifest.json", FORMAT_VERSION, {**settings, "complete": complete, "files": names})

    save({})
    tables: dict[str, list[Row]] = {}
    done, total = 0, sum(len(figure.points(quick)) for figure in FIGURES if figure.is_average)
    for figure in FIGURES:
        rows = tables[figure.name] = []
        for point, row in zip(figure.points(quick), figure.compute(sampler, figure.points(quick)), strict=True):
            rows.append({figure.axis.column: point, **row})
            done += figure.is_average
            if progress and figure.is_average:
                progress(done / (total + 1))
        save({f"{figure.name}.csv": as_csv(rows), f"{figure.name}.png": as_png(figure, rows, realisations)})
    save({"stated_numbers.csv": as_csv(comparison(tables))}, complete=True)
    if progress:
        progress(1.0)
    return [out / name for name in (*names, "manifest.json")]
