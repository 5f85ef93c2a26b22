"""A model's validation episodes, and its state as plain tensors."""

from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.save_util import recursive_getattr

from ofdma_agents.base.envs import simulation_of
from ofdma_agents.base.seeds import Purpose
from ofdma_agents.scoring.scorer import Scorer, episode_lengths
from ofdma_agents.storage.runs import write_tensors
from ofdma_experiments.tasks import Recipes


def validation(env: Any) -> Scorer:
    """The learning curve's episodes, on seeds of their own. Of a trace they play the training span."""
    layout = simulation_of(env).layout
    size = Recipes(env.spec.id, layout.task).validation
    count = max(min(size["episodes"], 2**18 // (layout.n_subchannels * layout.n_users)), 1)
    return Scorer(env, Purpose.VALIDATION, 0, episode_lengths(env, size["slots"]).repeat(count))


def policy_tensors(model: BaseAlgorithm) -> dict[str, np.ndarray]:
    return {name: tensor.numpy().copy() for name, tensor in model.policy.state_dict().items()}


def _parts(model: BaseAlgorithm) -> tuple[dict[str, torch.optim.Optimizer], dict[str, torch.Tensor]]:
    """The optimisers, and loose tensors such as SAC's entropy coefficient."""
    stateful, loose = model._get_torch_save_params()
    optimisers = {name: recursive_getattr(model, name) for name in stateful if name != "policy"}
    return optimisers, {name: recursive_getattr(model, name) for name in loose}


def save_checkpoint(path: Path, model: BaseAlgorithm, notes: dict[str, Any]) -> None:
    optimisers, loose = _parts(model)
    tensors = {f"policy/{name}": tensor for name, tensor in policy_tensors(model).items()}
    tensors |= {f"loose/{name}": tensor.detach().numpy() for name, tensor in loose.items()}
    for name, optimiser in optimisers.items():
        for index, moments in optimiser.state_dict()["state"].items():
            tensors |= {f"{name}/{index}/{key}": tensor.numpy() for key, tensor in moments.items()}
    write_tensors(path, tensors, notes)


def restore(model: BaseAlgorithm, tensors: dict[str, np.ndarray]) -> None:
    def under(prefix: str) -> dict[str, torch.Tensor]:
        return {
            name.removeprefix(prefix): torch.tensor(tensor)
            for name, tensor in tensors.items()
            if name.startswith(prefix)
        }

    optimisers, loose = _parts(model)
    model.policy.load_state_dict(under("policy/"))
    for name, tensor in under("loose/").items():
        loose[name].data = tensor
    for name, optimiser in optimisers.items():
        state: dict[int, dict[str, torch.Tensor]] = {}
        for place, tensor in under(f"{name}/").items():
            index, key = place.split("/")
            state.setdefault(int(index), {})[key] = tensor
        optimiser.load_state_dict(optimiser.state_dict() | {"state": state})
