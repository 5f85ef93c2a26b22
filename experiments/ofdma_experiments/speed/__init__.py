"""The speed benchmark. docs/speed.md gives its method and results."""

from collections.abc import Callable, Sequence

from threadpoolctl import threadpool_limits

from ofdma_agents.base.extras import require
from ofdma_experiments.speed import comparisons, footprint, scaling, tasks
from ofdma_experiments.speed.timing import Row
from ofdma_experiments.tables import markdown_table


def measure(quick: bool, progress: Callable[[float], None]) -> list[Row]:
    require("ofdma-gym speed", "dev", "mobile_env", "cvxpy", "psutil")
    groups = [
        comparisons.environments,
        comparisons.references,
        comparisons.solvers,
        comparisons.threads,
        tasks.stepping,
        footprint.others,
    ]
    if not quick:
        groups += [tasks.bounds, tasks.training, scaling.scaling, footprint.long_run, footprint.start_up]
        groups.append(scaling.packet_traces)
    rows: list[Row] = []
    with threadpool_limits(1):
        for done, group in enumerate(groups, 1):
            rows += group(1 if quick else 9)
            progress(done / len(groups))
    return rows


def table(rows: Sequence[Row]) -> str:
    return markdown_table(("what", "measured", "against"), rows)
