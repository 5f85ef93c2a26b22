"""Build the Stable-Baselines3 model of a run, and save and restore its state as plain tensors."""

from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.save_util import recursive_getattr
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from ofdma_agents.envs import simulation_of
from ofdma_agents.runs import Run, write_tensors
from ofdma_agents.sb3 import OFDMAVecEnv
from ofdma_agents.sb3.classes import algorithm_class, policy_class, with_classes
from ofdma_agents.sb3.twins import TwinBuffer
from ofdma_agents.sb3.weights import VecWeightActions
from ofdma_agents.scoring.scorer import Scorer, episode_lengths
from ofdma_agents.seeds import Purpose, env_seeds
from ofdma_experiments.tasks import recipes_for


def build(run: Run, resumed_at: int) -> BaseAlgorithm:
    """A run that resumes gets channels and random numbers that it has not met before."""
    options = with_classes(run.hyperparameters, trusted=True)
    options.pop("algorithm_class", None)
    twins = options.pop("twins", 1)
    env = _training_env(run, options)
    if twins > 1:
        options.setdefault("rollout_buffer_class", TwinBuffer)
        options["rollout_buffer_kwargs"] = {"twins": twins, **options.get("rollout_buffer_kwargs", {})}
    if options.pop("decay", False):
        if "learning_rate" not in options:
            raise ValueError("decay needs a learning_rate to start from")
        peak = options["learning_rate"]
        options["learning_rate"] = lambda remaining: peak * max(remaining, 0.0)
    if "action_noise" in options:
        centre = np.zeros(env.action_space.shape or ())
        options["action_noise"] = NormalActionNoise(centre, centre + options["action_noise"])
    seed = int(np.random.SeedSequence([run.seed, resumed_at]).generate_state(1)[0])
    policy = policy_class(run, simulation_of(env).layout.task, trusted=True)
    try:
        model = algorithm_class(run, trusted=True)(policy, env, seed=seed, device="cpu", **options)
    except (AssertionError, TypeError, ZeroDivisionError) as error:
        raise ValueError(f"{run.algorithm} refuses these settings: {error}") from error
    seeds = env_seeds(Purpose.TRAINING, run.seed, run.hyperparameters["n_envs"] // twins, resumed_at)
    env.seed_each([one for one in seeds for _ in range(twins)])  # type: ignore[attr-defined]
    return model


def _training_env(run: Run, options: dict[str, Any]) -> VecEnv:
    """Takes the settings that shape the env out of `options`."""
    keywords = run.keywords | options.pop("training_keywords", {})
    if "episode_slots" in options:
        keywords["max_episode_steps"] = options.pop("episode_slots")
    env = options.pop("vec_env_class", OFDMAVecEnv)(run.env_id, options.pop("n_envs"), **keywords)
    if options.pop("through", None) == "weights":
        env = VecWeightActions(env)
    if options.pop("normalize_reward", False):
        env = VecNormalize(env, norm_obs=False, gamma=options.get("gamma", 0.99))
    return env


def validation(env: Any) -> Scorer:
    """The learning curve's episodes, on seeds of their own. Of a trace they play the training span."""
    layout = simulation_of(env).layout
    size = recipes_for(env.spec.id, layout.task).validation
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
