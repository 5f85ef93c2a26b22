"""Agents from stored policies."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import stable_baselines3
import torch
from gymnasium import spaces
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.save_util import load_from_zip_file

from ofdma_agents import runs
from ofdma_agents.agent import Agent, Predictor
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


def load_zip(path: Path, env: Any) -> Predictor:
    """Any algorithm's saved model. Only the policy is rebuilt."""
    if not zipfile.is_zipfile(path):
        raise ValueError(f"{path} is missing, or is not a zip file")
    data, parameters, _ = load_from_zip_file(path, device="cpu")
    if not data or "policy_class" not in data or "policy" not in parameters:
        raise ValueError(f"{path} is not a model that Stable-Baselines3 saved")
    simulation = simulation_of(env)
    observation_space = (
        ObservationBox(simulation.layout) if data["policy_class"] is SharedPolicy else data["observation_space"]
    )
    action_space = simulation.actions.space() if data["policy_class"] is SharedPolicy else data["action_space"]
    if observation_space.shape != getattr(env, "single_observation_space", env.observation_space).shape:
        raise ValueError(f"the model in {path} was trained on observations of another shape, {observation_space.shape}")
    options = data["policy_kwargs"] | ({"use_sde": True} if data.get("use_sde") else {})
    policy = data["policy_class"](observation_space, action_space, lambda _: 0.0, **options)
    try:
        policy.load_state_dict(parameters["policy"])
    except RuntimeError as error:
        raise ValueError(f"the model in {path} does not fit this env's MCS table") from error
    return policy
