"""Fit a penalty on training seeds. Only this needs torch."""

from collections.abc import Callable

import numpy as np

from ofdma_agents.base.extras import require
from ofdma_agents.base.seeds import Purpose, env_seeds
from ofdma_agents.tasks.foresight.dual import Dual
from ofdma_agents.tasks.foresight.prices import N_FEATURES, Penalty, first_logs, priced_slots, scores
from ofdma_gym.simulation.loop import Simulation
from ofdma_gym.simulation.played import Streams
from ofdma_gym.simulation.world import World

UPDATES = 300
_EPISODES, _DRAWS, _WIDTH = 32, 7, 24  # of an update; of other beliefs for a slot; of the networks
_LEARNING_RATE = 2e-2


def fit_penalty(
    world: World, dual: Dual, updates: int = UPDATES, progress: Callable[[float], None] = lambda done: None
) -> Penalty:
    """Lower the mean bound by stochastic gradients.

    The bound's slope in the last prices is how far the episode ends out of balance, such as the energy that is left
    over. Every move adds to their logarithm. How a move changes the later ones is left out, as that is 0 at the best.
    """
    require("fitting a penalty", "train", "torch")
    import torch

    weights = {name: torch.tensor(one, dtype=torch.float32, requires_grad=True) for name, one in _blank().items()}
    optimizer = torch.optim.Adam(weights.values(), _LEARNING_RATE, betas=(0.9, 0.98))
    schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, lambda update: min((update + 1) / 10, 1 - update / updates))
    penalty = {name: one.detach().numpy() for name, one in weights.items()}  # views, which follow each update
    batch, seeds = Simulation(world.copied(), _EPISODES), env_seeds(Purpose.TRAINING, 0, updates * _EPISODES)
    for update in range(updates):
        streams = [Streams.drawn_from(np.random.default_rng(seed)) for seed in seeds[update::updates]]
        steps = list(priced_slots(batch, streams, world.layout.horizon, penalty, dual.n_prices, _DRAWS))
        used, last = sum(dual.rough_slopes(step.slots, step.prices) for step in steps), steps[-1].prices
        imbalance = last * (used + dual.closing(last)[1])

        logs = first_logs(weights, torch.as_tensor(steps[0].features), dual.n_prices, torch.tanh)
        if len(steps) > 1:
            phi = scores(
                weights, torch.as_tensor(np.array([one.features for one in steps[1:]])), dual.n_prices, torch.tanh
            )
            logs = logs + phi.log_softmax(dim=2)[:, :, 0].sum(dim=0)
        optimizer.zero_grad()
        (logs * torch.as_tensor(imbalance / (np.abs(imbalance).mean() + 1e-300))).mean().backward()
        optimizer.step()
        schedule.step()
        progress((update + 1) / updates)
    return penalty


def _blank() -> dict[str, np.ndarray]:
    """Its prices never move, so it gives the hindsight bound."""
    generator, weights = np.random.default_rng(0), {}
    for name in ("first", "move"):
        weights[f"{name}.inner"] = generator.normal(0, 0.7 / N_FEATURES**0.5, (N_FEATURES, _WIDTH))
        weights[f"{name}.middle"] = generator.normal(0, 1 / _WIDTH**0.5, (_WIDTH, _WIDTH))
        weights |= {f"{name}.bias": np.zeros(_WIDTH), f"{name}.outer": np.zeros(_WIDTH)}
        weights[f"{name}.direct"] = np.zeros(N_FEATURES)
    return weights
