"""Local search over the cells' powers. It finds good allocations, and has no bearing on what a bound proves."""

import numpy as np

from ofdma_agents.solvers.cells.tables import Tables, cell_utility
from ofdma_gym.kernels.jit import hot, kernel

_LEVELS = np.array([0, 0.003, 0.02, 0.1, 0.3, 1, 2, 4])  # of an even split, for a cell's first moves
_FACTORS = np.array([1.8, 1.3, 1.12])  # and for its finer ones
_SWEEPS = 4
_MOVES = np.array([1, 0.5, 0.25, 0.12, 0.06, 0.03])  # of an even split, or of a power, when polishing


@hot
def team_utility(tables: Tables, n: int, powers: np.ndarray) -> float:
    total = 0.0
    for cell in range(len(powers)):
        total += cell_utility(tables, n, cell, powers)
    return total


@hot
def _change(tables: Tables, n: int, powers: np.ndarray, cell: int, power: float) -> float:
    """The team's utility on subchannel n, if this cell sent at another power."""
    before, powers[cell] = powers[cell], power
    utility = team_utility(tables, n, powers)
    powers[cell] = before
    return utility


@hot
def _try(
    tables: Tables, n: int, prices: np.ndarray, powers: np.ndarray, cell: int, power: float, utility: float
) -> float:
    """Take this power if it pays at the prices. Returns the utility."""
    power = min(power, tables.budget)
    if power != powers[cell]:
        changed = _change(tables, n, powers, cell, power)
        if changed - utility > prices[cell] * (power - powers[cell]):
            powers[cell], utility = power, changed
    return utility


@kernel
def climb(tables: Tables, prices: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Move each of the (N, starts, C) powers uphill, in utility less cost. Returns their (N, starts) utilities."""
    n_subchannels, n_starts, n_cells = starts.shape
    even, utilities = tables.budget / n_subchannels, np.empty((n_subchannels, n_starts))
    for n, start in np.ndindex(utilities.shape):
        powers = starts[n, start]
        utility = team_utility(tables, n, powers)
        for _ in range(_SWEEPS):
            before = utility
            for turn in range(n_cells):
                for level in _LEVELS:
                    utility = _try(tables, n, prices, powers, (turn + start) % n_cells, level * even, utility)
            if utility == before:
                break
        for factor in _FACTORS:
            for cell in range(n_cells):
                utility = _try(tables, n, prices, powers, cell, powers[cell] * factor, utility)
                utility = _try(tables, n, prices, powers, cell, powers[cell] / factor, utility)
        utilities[n, start] = utility
    return utilities


@kernel
def polish(tables: Tables, powers: np.ndarray) -> float:
    """Bring (N, C) powers within the budgets, and improve them there. Returns their utility."""
    n_subchannels, n_cells = powers.shape
    spare, utilities = np.empty(n_cells), np.empty(n_subchannels)
    for cell in range(n_cells):
        spent = 0.0
        for n in range(n_subchannels):
            spent += powers[n, cell]
        spare[cell] = max(tables.budget - spent, 0.0)
        for n in range(n_subchannels):
            powers[n, cell] /= max(spent / tables.budget, 1.0)
    for n in range(n_subchannels):
        utilities[n] = team_utility(tables, n, powers[n])
    for move in _MOVES:
        for _ in range(_SWEEPS):
            for cell in range(n_cells):
                _resize(tables, powers, cell, move, spare, utilities)
                _transfer(tables, powers, cell, move * tables.budget / n_subchannels, utilities)
    return utilities.sum()


@hot
def _resize(
    tables: Tables, powers: np.ndarray, cell: int, move: float, spare: np.ndarray, utilities: np.ndarray
) -> None:
    """Lower each of a cell's powers by this fraction, or raise it from what the cell has to spare, where that pays."""
    for n in range(len(powers)):
        power = powers[n, cell]
        for tried in (power * (1 - move), power + min(move * (power or tables.budget / len(powers)), spare[cell])):
            utility = _change(tables, n, powers[n], cell, tried) if tried != power else 0.0
            if utility > utilities[n]:
                powers[n, cell], utilities[n] = tried, utility
                spare[cell] = max(spare[cell] + power - tried, 0.0)
                break


@hot
def _transfer(tables: Tables, powers: np.ndarray, cell: int, amount: float, utilities: np.ndarray) -> None:
    """Move an amount of a cell's power to the subchannel that gains most, from the one that loses least."""
    taker, gain = -1, 0.0
    for n in range(len(powers)):
        change = _change(tables, n, powers[n], cell, powers[n, cell] + amount) - utilities[n]
        if change > gain:
            taker, gain = n, change
    giver, loss = -1, gain
    for n in range(len(powers)):
        if taker >= 0 and n != taker and powers[n, cell] >= amount:
            change = utilities[n] - _change(tables, n, powers[n], cell, powers[n, cell] - amount)
            if change < loss:
                giver, loss = n, change
    if giver >= 0:
        powers[taker, cell], utilities[taker] = powers[taker, cell] + amount, utilities[taker] + gain
        powers[giver, cell], utilities[giver] = powers[giver, cell] - amount, utilities[giver] - loss
