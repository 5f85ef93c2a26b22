"""The relaxation of a task whose state is a sum over the whole episode, with one price for each such sum."""

import abc
from collections.abc import Iterator
from typing import Any

import numpy as np

from ofdma_agents.base.seeds import Purpose, env_seeds
from ofdma_agents.links.oracle import Oracle
from ofdma_agents.storage.remembered import remembered
from ofdma_agents.tasks.foresight.prices import N_DRAWS, N_FEATURES, Penalty, first_logs, priced_slots, scores
from ofdma_agents.tasks.foresight.relaxation import Episodes, ForEachEpisode, Relaxation, Rollout
from ofdma_gym.simulation.loop import Simulation
from ofdma_gym.simulation.played import Played, Streams
from ofdma_gym.simulation.world import World

_EVALUATIONS = 12  # in the search for a shift, which only tightens the bound
_LOWEST_PRICE = 0.05  # after the shift, against what it was
_EPISODES, _DRAWS, _WIDTH = 32, 7, 24  # of an update; of other beliefs for a slot; of the networks


class Dual(Relaxation):
    """A task whose return is at most Σ over slots of value(p) + closing(p), for any one vector p of D prices."""

    n_prices: int
    updates, learning_rate = 300, 2e-2

    def __init__(self, oracle: Oracle) -> None:
        self.oracle = oracle

    @abc.abstractmethod
    def value(self, slots: Any, prices: np.ndarray, proves: bool = False) -> tuple[float, np.ndarray]:
        """The sum of what the slots are worth, each at its own (D,) prices, and each one's slopes in those."""

    @abc.abstractmethod
    def used(self, played: Played) -> np.ndarray:
        """(B, D) the slopes of what a policy's own allocations are worth."""

    @abc.abstractmethod
    def closing(self, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The term for the whole episode, by price, and its slopes."""

    @abc.abstractmethod
    def identity(self) -> tuple[Any, ...]:
        """All that the two depend on, so that a bound can be kept on disk."""

    def rough_slopes(self, slots: Any, prices: np.ndarray) -> np.ndarray:
        """For fitting a penalty, which needs very many."""
        return self.value(slots, prices)[1]

    def blank(self) -> dict[str, np.ndarray]:
        generator, weights = np.random.default_rng(0), {}
        for name in ("first", "move"):
            weights[f"{name}.inner"] = generator.normal(0, 0.7 / N_FEATURES**0.5, (N_FEATURES, _WIDTH))
            weights[f"{name}.middle"] = generator.normal(0, 1 / _WIDTH**0.5, (_WIDTH, _WIDTH))
            weights |= {f"{name}.bias": np.zeros(_WIDTH), f"{name}.outer": np.zeros(_WIDTH)}
            weights[f"{name}.direct"] = np.zeros(N_FEATURES)
        return weights

    def losses(self, world: World, weights: Penalty, updates: int, rollout: Rollout) -> Iterator[Any]:
        """The bound's slope in the last prices is how far an episode ends out of balance, such as the energy left.

        Every move adds to their logarithm. How a move changes the later ones is left out, as that is 0 at the best.
        """
        import torch

        penalty = {name: one.detach().numpy() for name, one in weights.items()}  # views, which follow each update
        batch, seeds = Simulation(world.copied(), _EPISODES), env_seeds(Purpose.TRAINING, 0, updates * _EPISODES)
        for update in range(updates):
            streams = [Streams.drawn_from(np.random.default_rng(seed)) for seed in seeds[update::updates]]
            steps = list(priced_slots(batch, streams, world.layout.horizon, penalty, self.n_prices, _DRAWS))
            used, last = sum(self.rough_slopes(step.slots, step.prices) for step in steps), steps[-1].prices
            imbalance = last * (used + self.closing(last)[1])

            logs = first_logs(weights, torch.as_tensor(steps[0].features), self.n_prices, torch.tanh)
            if len(steps) > 1:
                later = torch.as_tensor(np.array([one.features for one in steps[1:]]))
                logs = logs + scores(weights, later, self.n_prices, torch.tanh).log_softmax(dim=2)[:, :, 0].sum(dim=0)
            yield (logs * torch.as_tensor(imbalance / (np.abs(imbalance).mean() + 1e-300))).mean()

    def bounds(self, episodes: Episodes, penalty: Penalty, rollout: Rollout, for_each: ForEachEpisode) -> np.ndarray:
        steps = priced_slots(*episodes, penalty, self.n_prices, N_DRAWS)
        slots, prices = zip(*((step.slots, step.prices) for step in steps), strict=True)
        if not 1e-100 < np.min(prices) <= np.max(prices) < 1e100:
            raise ValueError("this penalty drives a price out of the range of numbers, so it gives no bound")

        def prove(index: int, own: Any) -> float:
            problem = self, own, np.array([one[index] for one in prices])
            return (causal_bound(*problem) if self.oracle.search_proves else remembered(causal_bound, *problem))[0]

        bounds = for_each(slots, prove)
        used = [self.used(episodes.batch.last_played) for _ in rollout(*episodes)]
        return bounds - ((np.array(prices) - prices[-1]) * used).sum(axis=(0, 2))


def causal_bound(dual: Dual, slots: Any, prices: np.ndarray) -> tuple[float]:
    """For an episode's slots and their (T, D) prices. Its mean over episodes bounds every causal policy's.

    Each slot is credited (its price − the last) × what it used. That has mean 0 for a causal policy, since all later
    moves of the price do. With the credit, the hindsight problem's dual has these prices plus any one shift.
    """
    from scipy.optimize import minimize

    last = prices[-1]

    def shifted(shift: np.ndarray, proves: bool = False) -> tuple[float, np.ndarray]:
        value, slopes = dual.value(slots, prices + shift * last, proves)
        closing, closing_slopes = dual.closing(last + shift * last)
        return value + closing.sum(), last * (slopes.sum(axis=0) + closing_slopes)

    lowest = (_LOWEST_PRICE - 1) * prices.min(axis=0) / last
    found = minimize(
        shifted,
        np.zeros(len(last)),
        jac=True,
        method="L-BFGS-B",
        bounds=[(one, None) for one in lowest],
        options={"maxfun": _EVALUATIONS, "maxiter": _EVALUATIONS, "ftol": 1e-5},
    )
    return shifted(np.maximum(found.x, lowest), proves=True)[:1]
