"""A stored policy as a model to train further, and any policy as a plain module to export."""

import dataclasses
import os
from pathlib import Path
from typing import Any

import gymnasium as gym
import torch
from gymnasium import spaces
from stable_baselines3.common import distributions
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy

from ofdma_agents.base.envs import known_id, simulation_of
from ofdma_agents.base.shipped import SHIPPED, shipped_folder
from ofdma_agents.sb3.storage.building import build
from ofdma_agents.sb3.storage.loading import load_policy
from ofdma_agents.sb3.storage.views import view_of
from ofdma_agents.storage import runs

_FINE_TUNING_PACE = 0.1  # of the learning rate that the run started with, which would undo what it has learned
# `_stock_mode` repeats what these do, so it is only for a policy that has replaced none of them.
_STOCK_METHODS = ("_predict", "get_distribution", "_get_action_dist_from_latent")
_STOCK_DISTRIBUTIONS = (
    distributions.BernoulliDistribution,
    distributions.CategoricalDistribution,
    distributions.DiagGaussianDistribution,
    distributions.MultiCategoricalDistribution,
    distributions.StateDependentNoiseDistribution,
)


def load_model(
    name: str | os.PathLike = "pretrained",
    env_id: str | None = None,
    *,
    keywords: dict[str, Any] | None = None,
    seed: int = 0,
    trust_zip: bool = False,
    **settings: Any,
) -> BaseAlgorithm:
    """A Stable-Baselines3 model with a stored policy's weights, ready for `learn`, `predict` and `save`.

    Args:
        name: "pretrained", "grid", "generalist", or a run folder.
        env_id: the ID to go on training in. The default is the run's own, or OFDMA-SRA-v0 for a shipped policy.
        keywords: of the env, on top of the run's.
        seed: picks the training episodes.
        trust_zip: allow a run that names a module of its own, which is then imported.
        settings: for the algorithm, on top of the run's. The learning rate starts at a tenth of the run's.

    Returns:
        A model of the algorithm that trained the policy, with its training env.
    """
    folder = Path(name)
    if name in SHIPPED:
        folder = shipped_folder(known_id(env_id or "OFDMA-SRA-v0"), str(name))
    stored = runs.read_run(folder)
    if not trust_zip and (named := runs.foreign_references(stored.env_id, stored.keywords)):
        raise ValueError(f"this run's env would import {', '.join(named)}: if you trust that, pass trust_zip=True")
    if "learning_rate" in stored.hyperparameters:
        settings.setdefault("learning_rate", _FINE_TUNING_PACE * stored.hyperparameters["learning_rate"])
    run = dataclasses.replace(
        stored,
        env_id=known_id(env_id or stored.env_id),
        keywords=stored.keywords | (keywords or {}),
        seed=seed,
        hyperparameters=stored.hyperparameters | settings,
    )
    if name == "generalist":  # it goes on in this one setting, and not in random ones
        del run.hyperparameters["vec_env_class"]
    env = gym.make(run.env_id, **run.keywords)
    policy = load_policy(folder, stored, env, view_of(run, simulation_of(env)), trust_zip)
    model = build(run, stored.steps, trust_zip)
    model.policy.load_state_dict(policy.state_dict())
    return model


def as_module(agent: Any) -> torch.nn.Module:
    """A module from a batch of observations to the most likely actions, for `torch.export` and `torch.onnx.export`.

    `agent` is a model, a policy, or what `make_agent` gives for a stored one. The module's observations and actions
    are those that the policy was trained on, so it holds no wrapper and no `VecNormalize`.

    A recurrent policy is refused.
    """
    policy = getattr(agent, "policy", agent)
    if not isinstance(policy, BasePolicy):
        raise ValueError(f"only a Stable-Baselines3 policy is a network to export, got {type(agent).__name__}")
    has_memory = any(isinstance(module, torch.nn.RNNBase | torch.nn.RNNCellBase) for module in policy.modules())
    if has_memory and type(policy).predict is not BasePolicy.predict:  # which is where a state goes in and out
        raise ValueError(
            f"{type(policy).__name__} is recurrent: its action depends on a state, which a module of observations "
            "alone lacks. Call the model's predict with that state."
        )
    return _MostLikelyAction(policy).eval()


class _MostLikelyAction(torch.nn.Module):
    def __init__(self, policy: BasePolicy) -> None:
        super().__init__()
        self.policy = policy

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        policy, space = self.policy, self.policy.action_space
        is_stock = all(getattr(type(policy), name, None) is getattr(ActorCriticPolicy, name) for name in _STOCK_METHODS)
        is_stock = is_stock and type(policy.action_dist) in _STOCK_DISTRIBUTIONS
        actions = self._stock_mode(observations) if is_stock else policy._predict(observations, deterministic=True)
        if not isinstance(space, spaces.Box):
            return actions
        actions = actions.unflatten(1, space.shape)
        low, high = (torch.tensor(edge, device=actions.device) for edge in (space.low, space.high))
        return low + (actions + 1) / 2 * (high - low) if policy.squash_output else actions.clamp(low, high)

    def _stock_mode(self, observations: torch.Tensor) -> torch.Tensor:
        """A stock policy goes through torch's distributions, whose checks of their arguments cannot be exported."""
        policy: Any = self.policy
        features = BasePolicy.extract_features(policy, observations, policy.pi_features_extractor)
        outputs, space = policy.action_net(policy.mlp_extractor.forward_actor(features)), policy.action_space
        if isinstance(space, spaces.MultiDiscrete):
            return torch.stack([logits.argmax(dim=1) for logits in outputs.split(space.nvec.tolist(), dim=1)], dim=1)
        if isinstance(space, spaces.Discrete):
            return outputs.argmax(dim=1)
        if isinstance(space, spaces.MultiBinary):
            return (outputs > 0).float()
        return outputs.tanh() if policy.squash_output else outputs
