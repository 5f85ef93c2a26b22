"""Solve many slots at once, on as many threads as the user allows."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from ofdma_agents.solvers.kernels.entry import choice_at
from ofdma_agents.solvers.kernels.steps import write_choice
from ofdma_agents.solvers.problems import Solved, open_problem, solve_batch
from ofdma_gym import checks
from ofdma_gym.kernels.model import Model

T = TypeVar("T")
_LARGEST_PIECE = 128  # slots: small enough to stay in cache, and for Ctrl-C to be heard
_SMALLEST_PIECE = 16


def checked_threads(threads: int) -> int:
    return checks.integer("threads", threads, 1, 1024)


def in_pieces(work: Callable[[slice], T], count: int, threads: int) -> list[T]:
    """`work` on consecutive slices of range(count). The threads end with the call, so forking afterwards is safe."""
    pieces, start, smallest = [], 0, min(-(-count // threads), _SMALLEST_PIECE)
    while start < count:  # pieces shrink toward the end, so that the threads finish together
        size = min(max((count - start) // threads, smallest), _LARGEST_PIECE)
        pieces.append(slice(start, min(start + size, count)))
        start += size
    if threads == 1 or len(pieces) == 1:
        return [work(piece) for piece in pieces]
    pool = ThreadPoolExecutor(threads)
    try:
        return list(pool.map(work, pieces))
    finally:
        pool.shutdown(cancel_futures=True)


def solve(model: Model, budgets: np.ndarray, method: int, threads: int = 1) -> Solved:
    """Solve each slot for its own budget, by SHARED, DISCRETE or EQUAL_POWER."""
    return solve_batch(model, budgets, method, lambda work: in_pieces(work, len(budgets), threads))


def bought_at(model: Model, budgets: np.ndarray, prices: np.ndarray) -> np.ndarray:
    """Packed allocations that maximise utility − price × power. They may overspend: a budget only sets the accuracy."""
    parts = np.zeros((*model.mean.shape[:2], 2, 4))
    for i, (budget, price) in enumerate(zip(budgets.tolist(), prices.tolist(), strict=True)):
        problem = open_problem(model, i, budget)
        choice, _ = choice_at(problem, price)
        write_choice(problem, choice, parts[i])
    return parts


def one_slot(model: Model, index: int) -> Model:
    """One slot of a batch whose slots differ only in their beliefs."""
    return model._replace(mean=model.mean[[index]], variance=model.variance[[min(index, len(model.variance) - 1)]])
