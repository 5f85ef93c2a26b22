"""Solvers for one slot or one episode. Each returns a feasible allocation, and a bound that it has proven."""

from ofdma_agents.solvers.branch_and_bound import exact_dsra
from ofdma_agents.solvers.cells.dual import CellSolution, solve_cells
from ofdma_agents.solvers.dual import csra, dsra
from ofdma_agents.solvers.enumeration import brute_force, water_fill
from ofdma_agents.solvers.hindsight import Plan, budget_plan, fair_plan
from ofdma_agents.solvers.paper import csra_gap_bound, dsra_gap_bound, golden_section, price_range, subgradient
from ofdma_agents.solvers.problems import Solution

__all__ = [
    "CellSolution",
    "Plan",
    "Solution",
    "brute_force",
    "budget_plan",
    "csra",
    "csra_gap_bound",
    "dsra",
    "dsra_gap_bound",
    "exact_dsra",
    "fair_plan",
    "golden_section",
    "price_range",
    "solve_cells",
    "subgradient",
    "water_fill",
]
