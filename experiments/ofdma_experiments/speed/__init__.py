"""The speed benchmark. docs/speed.md gives its method and results."""

from collections.abc import Callable, Sequence

from threadpoolctl import threadpool_limits

from ofdma_agents.base.extras import require
from ofdma_experiments.speed import comparisons, earlier, footprint, policies, scaling, tasks
from ofdma_experiments.speed.rows import Row, pooled, table

__all__ = ["SECTIONS", "USUAL", "measure", "measure_sections", "table"]

Group = Callable[[int], list[Row]]  # from a number of rounds

SECTIONS: dict[str, tuple[Group, ...]] = {
    "sionna": (comparisons.sionna,),
    "steps": (comparisons.environments, tasks.stepping),
    "solvers": (comparisons.references, comparisons.solvers, comparisons.threads),
    "decisions": (policies.decisions, policies.exported),
    "bounds": (footprint.plans, tasks.block_bound, tasks.bounds),
    "training": (tasks.training,),
    "growth": (scaling.scaling, scaling.nr_scaling, scaling.packet_traces),
    "footprint": (footprint.frames, footprint.long_run),
    "start-up": (footprint.start_up,),
    "evaluate": (tasks.evaluations,),
    "earlier": (earlier.steps,),
}
USUAL = tuple(name for name in SECTIONS if name not in ("start-up", "evaluate", "earlier"))
_REPEATED = (*SECTIONS["sionna"], *SECTIONS["steps"], *SECTIONS["solvers"])
_QUICK = (*_REPEATED, footprint.plans, footprint.frames)
_PASSES, _ROUNDS = 3, 3


def measure_sections(names: Sequence[str], progress: Callable[[float], None]) -> dict[str, list[Row]]:
    """The comparisons are made in several passes, with the other work between, since a machine's speed drifts."""
    groups = [(name, group) for name in names for group in SECTIONS[name]]
    repeated, others = (
        [one for one in groups if one[1] in _REPEATED],
        [one for one in groups if one[1] not in _REPEATED],
    )
    plan = list(repeated)
    for gap in range(_PASSES - 1):
        plan += others[gap * len(others) // (_PASSES - 1) : (gap + 1) * len(others) // (_PASSES - 1)] + repeated
    found = list(zip(plan, _run([group for _, group in plan], _ROUNDS, progress), strict=True))
    return {name: pooled(row for (own, _), rows in found if own == name for row in rows) for name in names}


def measure(quick: bool, progress: Callable[[float], None]) -> list[Row]:
    found = _run(_QUICK, 1, progress) if quick else measure_sections(USUAL, progress).values()
    return [row for rows in found for row in rows]


def _run(groups: Sequence[Group], rounds: int, progress: Callable[[float], None]) -> list[list[Row]]:
    require("ofdma-gym speed", "dev", "mobile_env", "cvxpy", "psutil")
    found = []
    with threadpool_limits(1):
        for group in groups:
            found.append(group(rounds))
            progress(len(found) / len(groups))
    return found
