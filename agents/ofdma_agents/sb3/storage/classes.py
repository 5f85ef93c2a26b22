"""The classes that a run names. A run folder is data from anywhere, so reading one imports no stranger's module."""

import sys
from collections.abc import Mapping
from typing import Any

import stable_baselines3
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.buffers import BaseBuffer
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.vec_env import VecEnv

from ofdma_agents.sb3.policies.grid.policy import GridPolicy
from ofdma_agents.sb3.policies.shared.policy import SharedPolicy
from ofdma_agents.storage.runs import ALGORITHMS, OWN_POLICIES, POLICIES, Run, is_from_safe_package
from ofdma_gym import checks
from ofdma_gym.importing import imported

# Settings whose value is a class, written as "module:Class", and what that class must derive from.
_BASES: dict[str, type] = {
    "algorithm_class": BaseAlgorithm,
    "vec_env_class": VecEnv,
    "rollout_buffer_class": BaseBuffer,
    "replay_buffer_class": BaseBuffer,
    "features_extractor_class": BaseFeaturesExtractor,
    "activation_fn": torch.nn.Module,
    "optimizer_class": torch.optim.Optimizer,
}


def named_class(what: str, reference: str, base: type, trusted: bool) -> Any:
    """Unless it is `trusted`, a reference may only name a class in our libraries, or one that is already imported."""
    module, _, name = reference.partition(":")
    if trusted or is_from_safe_package(reference):
        found = imported(what, reference)
    elif module in sys.modules:
        found = vars(sys.modules[module]).get(name)
    else:
        raise ValueError(
            f"this run's {what} is {reference!r}, and importing that module runs its code: if you trust it, pass "
            "--trust-zip (trust_zip=True), or import the module yourself first"
        )
    if not (isinstance(found, type) and issubclass(found, base)):
        raise ValueError(f"the {what} {reference!r} must be a subclass of {base.__module__}.{base.__name__}")
    return found


def with_classes(settings: Mapping[str, Any], trusted: bool) -> dict[str, Any]:
    """A copy of a run's settings, at any depth, with a class in place of each name of one."""

    def resolved(name: str, value: Any) -> Any:
        if name in _BASES and isinstance(value, str):
            return named_class(name, value, _BASES[name], trusted)
        return with_classes(value, trusted) if isinstance(value, Mapping) else value

    return {name: resolved(name, value) for name, value in settings.items()}


def algorithm_class(run: Run, trusted: bool) -> type[BaseAlgorithm]:
    reference = str(run.hyperparameters.get("algorithm_class", run.algorithm))
    if ":" in reference:
        return named_class("algorithm", reference, BaseAlgorithm, trusted)
    return getattr(stable_baselines3, checks.choice("algorithm", reference, ALGORITHMS).upper())


def policy_class(run: Run, task: str, trusted: bool) -> type[BasePolicy]:
    """`task` is the one that the policy is to act in."""
    if run.policy == "shared":
        return SharedPolicy
    if run.policy == "grid":
        return GridPolicy
    if run.policy == "mlp":  # RecurrentPPO calls its own MlpLstmPolicy
        aliases = algorithm_class(run, trusted).policy_aliases
        for name in sorted(aliases, key=len):
            if name.startswith("Mlp"):
                return aliases[name]
        raise ValueError(f"{run.algorithm} has no MlpPolicy: name its policy as module:Class")
    if ":" in run.policy:
        return named_class("policy", run.policy, BasePolicy, trusted)
    homes = {name: policies for name, policies in OWN_POLICIES.items() if run.policy in policies}
    if task in homes:
        return named_class("policy", homes[task][run.policy], BasePolicy, trusted=True)
    if homes:
        raise ValueError(f"the policy {run.policy} is for the {' or '.join(homes)} task, and this env's is {task}")
    raise ValueError(checks.unknown("policy", run.policy, list(POLICIES)))
