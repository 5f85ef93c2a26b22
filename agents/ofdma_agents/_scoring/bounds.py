"""The most that any policy could earn on given episodes."""

from collections.abc import Sequence

import numpy as np

from ofdma_agents._batches import in_pieces, one_slot, slot_bounds
from ofdma_agents.solvers._hindsight import solve_budget, solve_fair, stack
from ofdma_gym._kernels.model import Model
from ofdma_gym.envs._simulation import Simulation


def hindsight_bounds(simulation: Simulation, history: Sequence[Model], threads: int) -> np.ndarray:
    """For each environment, a bound on the return of the sequential episode that began with these slots."""
    power, settings = simulation.prior.power, simulation.settings

    def bound(index: int) -> float:
        episode = stack([one_slot(model, index) for model in history])
        if settings.task == "budget":
            return solve_budget(episode, power * settings.horizon)[2]
        # Goodput is averaged over the full horizon. For an episode that was cut short, that is the same as a larger ε.
        epsilon = settings.epsilon * settings.horizon / len(history)
        return solve_fair(episode, np.full(len(history), power), epsilon)[3]

    pieces = in_pieces(lambda piece: [bound(i) for i in range(piece.start, piece.stop)], simulation.n_envs, threads)
    return np.concatenate(pieces)


def episode_bounds(
    simulation: Simulation, seeds: Sequence[int], lengths: np.ndarray, threads: int, perfect_csi: bool = False
) -> np.ndarray:
    """A bound on the return of each seed's first `lengths` slots, given the beliefs or else the true channel."""
    simulation.reset([np.random.default_rng(seed) for seed in seeds])
    history, totals = [], np.zeros(len(seeds))
    for slot in range(lengths.max()):
        model = simulation.knowing(simulation.fading.state) if perfect_csi else simulation.model
        if simulation.task.is_sequential:
            history.append(model)
        else:
            totals += slot_bounds(model, simulation.prior.power, threads) * (slot < lengths)
        simulation.advance()
    return hindsight_bounds(simulation, history, threads) if history else totals
