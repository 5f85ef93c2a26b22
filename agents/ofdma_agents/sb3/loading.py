"""Agents from stored policies."""

from pathlib import Path
from typing import Any

import numpy as np
import stable_baselines3
import torch
from gymnasium import spaces
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import BasePolicy

from ofdma_agents import runs
from ofdma_agents.agent import Agent
from ofdma_agents.envs import simulation_of
from ofdma_agents.sb3._policy import SharedPolicy
from ofdma_gym.simulation.actions import Actions
from ofdma_gym.simulation.observations import ObservationBox


def algorithm_class(name: str) -> type[BaseAlgorithm]:
    return getattr(stable_baselines3, name.upper())


def policy_class(run: runs.Run) -> type[BasePolicy]:
    return SharedPolicy if run.policy == "shared" else algorithm_class(run.algorithm).policy_aliases["MlpPolicy"]


class PolicyAgent(Agent):
    """A policy's most likely action. It runs its networks and nothing else."""

    is_learned = True

    def __init__(self, env: Any, policy: BasePolicy) -> None:
        super().__init__(env)
        self._policy = policy

    def _act(self, observations: np.ndarray) -> np.ndarray:
        actions = self._policy.predict(observations, deterministic=True)[0]
        return (
            self._simulation.actions.from_box(actions) if isinstance(self._policy.action_space, spaces.Box) else actions
        )


def load_run(folder: Path, run: runs.Run, env: Any) -> PolicyAgent:
    if not (folder / runs.POLICY_FILE).is_file():
        raise ValueError(f"{folder} has no trained policy yet: finish the run with ofdma-gym train --resume")
    tensors, _ = runs.read_tensors(folder / runs.POLICY_FILE)
    layout = simulation_of(env).layout
    action_space = Actions(layout, run.keywords.get("action_mode", "box")).space()
    if not isinstance(action_space, spaces.Box) and action_space != simulation_of(env).actions.space():
        raise ValueError(f"the policy in {folder} needs action_mode='multidiscrete'")
    try:
        with torch.random.fork_rng(devices=[]):  # the first weights are drawn only to be replaced
            options = run.hyperparameters.get("policy_kwargs", {})
            policy = policy_class(run)(ObservationBox(layout), action_space, lambda _: 0.0, **options)
        policy.load_state_dict({name: torch.tensor(tensor) for name, tensor in tensors.items()})
    except (RuntimeError, TypeError) as error:
        needs = "as many MCSs" if run.policy == "shared" else "the same sizes"
        raise ValueError(
            f"the policy in {folder} does not fit this env: it needs {needs} as it was trained on, in {run.env_id}"
        ) from error
    return PolicyAgent(env, policy)
