"""Figures 2 and 3: how one realisation responds to the price of power."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ofdma_agents.solvers.kernels.entry import choice_at, price_options
from ofdma_agents.solvers.kernels.response import CHOSEN_POWER, ROW
from ofdma_agents.solvers.problems import problem_of
from ofdma_experiments.reproduce.figures import Axis, Figure, Panel, Row
from ofdma_experiments.reproduce.sampling import Sampler, draw

_SCHEMES = {"qam4": 0, "qam16": 2, "qam64": 4, "qam256": 6}  # the MCS of each column
SMALL_SETTING = {"n_subchannels": 5, "n_users": 5, "snr_db": 10 * math.log10(100 / 5)}


def _best_powers(sampler: Sampler, prices: Sequence[float]) -> Iterator[Row]:
    problem = problem_of(draw(1).slot(0))  # its first options are the MCSs of subchannel 0's strongest user
    no_floors = np.full(len(problem.starts) - 1, -np.inf)
    for price in prices:
        powers = price_options(problem, price, no_floors).power
        yield {column: powers[mcs] for column, mcs in _SCHEMES.items()}


def _totals(sampler: Sampler, prices: Sequence[float]) -> Iterator[Row]:
    problem = problem_of(draw(1, **SMALL_SETTING).slot(0))
    previous = choice_at(problem, prices[0])[0]
    for price in prices:
        choice, dual = choice_at(problem, price)
        yield {
            "total_power": choice[:, CHOSEN_POWER].sum(),
            "budget": problem.budget,
            "lagrangian": -dual,  # the paper minimises minus the utility
            "subchannels_changed": (choice[:, ROW] != previous[:, ROW]).sum(),
        }
        previous = choice


FIGURES = (
    Figure(
        name="fig2_best_power",
        title="Figure 2: the best power of one user on one subchannel",
        axis=Axis("mu", "price of power μ", "log"),
        sweep=tuple(np.geomspace(0.03, 3, 121).tolist()),
        compute=_best_powers,
        panels=(Panel("p*(μ)", {column: f"{column.removeprefix('qam')}-QAM" for column in _SCHEMES}),),
    ),
    Figure(
        name="fig3_total_power",
        title="Figure 3: total power and Lagrangian, with N = K = 5 and P = 100",
        axis=Axis("mu", "price of power μ"),
        sweep=tuple(np.linspace(0.02, 0.2, 361).tolist()),
        compute=_totals,
        panels=(
            Panel(
                "power",
                {"total_power": "total power X*(μ)", "budget": "budget P"},
                marks=("subchannels_changed", "a user or an MCS changes"),
            ),
            Panel("bits a channel use", {"lagrangian": "Lagrangian L(μ)"}),
        ),
    ),
)
