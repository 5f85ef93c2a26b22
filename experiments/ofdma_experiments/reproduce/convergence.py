"""Figure 8: bisection against golden-section search and the subgradient method, each stopped after so many updates."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from ofdma_agents.solvers import Solution, csra, dsra, golden_section, price_range, subgradient
from ofdma_experiments.reproduce.figures import Axis, Figure, Panel, Row
from ofdma_experiments.reproduce.sampling import Sampler, Samples, averages
from ofdma_gym import MCSTable, Slot

_N_USERS = 16


class _Contest(NamedTuple):
    utility: str
    bisection: Callable[[Slot, float], Solution]
    rival: Callable[[Slot, int], Solution]


_CONTESTS = (_Contest("self-noise-capacity", csra, golden_section), _Contest("capacity", dsra, subgradient))


def _stopped(contest: _Contest, updates: int, slot: Slot) -> dict[str, float]:
    low, high = price_range(slot)
    width = 1.5 * (high - low) / 2**updates  # the bracket is first this narrow after exactly that many halvings
    optimum, name = csra(slot), contest.bisection.__name__
    results = {f"{name}_optimum": optimum.utility}
    for solver, solution in (
        (name, contest.bisection(slot, width)),
        (contest.rival.__name__, contest.rival(slot, updates)),
    ):
        results[f"{solver}_deviation"] = abs(solution.mu_history[-1] - optimum.mu)
        results[f"{solver}_utility"] = solution.utility
    return results


def _rows(sampler: Sampler, counts: Sequence[float]) -> Iterator[Row]:
    setting = {"n_users": _N_USERS, "weights": 1 / _N_USERS, "mcs": MCSTable.qam(1)}  # a capacity has no use for MCSs
    for updates in counts:
        samples: Samples = {}
        for contest in _CONTESTS:
            stopped = functools.partial(_stopped, contest, int(updates))
            samples |= sampler.measure(stopped, utility=contest.utility, **setting)
        yield averages(samples)


_NAMES = {
    "csra": "CSRA, self-noise capacity",
    "golden_section": "golden section, self-noise capacity",
    "dsra": "DSRA, capacity",
    "subgradient": "subgradient, capacity",
}

FIGURES = (
    Figure(
        name="fig8_convergence",
        title="Figure 8: convergence of the price, and of the utility",
        axis=Axis("updates", "updates of μ"),
        sweep=tuple(range(1, 13)),
        quick_sweep=(2, 5, 12),
        compute=_rows,
        panels=(
            Panel("mean |μ − μ*|", {f"{solver}_deviation": name for solver, name in _NAMES.items()}, scale="log"),
            Panel("sum utility (nats)", {f"{solver}_utility": name for solver, name in _NAMES.items()}),
        ),
    ),
)
