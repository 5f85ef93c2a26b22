"""Fit a penalty on training seeds. Only this needs torch."""

from collections.abc import Callable

from ofdma_agents.base.extras import require
from ofdma_agents.tasks.foresight.prices import Penalty
from ofdma_agents.tasks.foresight.relaxation import Relaxation, Rollout
from ofdma_gym.simulation.world import World


def fit_penalty(
    world: World, relaxation: Relaxation, rollout: Rollout, updates: int, progress: Callable[[float], None]
) -> Penalty:
    """Lower the mean bound by stochastic gradients."""
    require("fitting a penalty", "train", "torch")
    import torch

    blank = relaxation.blank()
    weights = {name: torch.tensor(one, dtype=torch.float32, requires_grad=True) for name, one in blank.items()}
    optimizer = torch.optim.Adam(weights.values(), relaxation.learning_rate, betas=(0.9, 0.98))
    schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, lambda update: min((update + 1) / 10, 1 - update / updates))
    for update, loss in enumerate(relaxation.losses(world, weights, updates, rollout)):
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        schedule.step()
        progress((update + 1) / updates)
    return {name: one.detach().numpy() for name, one in weights.items()}
