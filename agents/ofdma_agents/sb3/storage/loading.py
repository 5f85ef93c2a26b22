"""Agents from stored policies."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import BasePolicy

from ofdma_agents.base.agent import Agent, Predictor
from ofdma_agents.base.envs import simulation_of, wrappers_of
from ofdma_agents.sb3.policies.priced import takes_table, told_of
from ofdma_agents.sb3.storage.classes import policy_class, with_classes
from ofdma_agents.sb3.storage.views import View, WeightView, view_of
from ofdma_agents.storage import runs
from ofdma_agents.views.cells import act_locally
from ofdma_agents.views.weights import WeightActions
from ofdma_gym.links.building import make_mcs
from ofdma_gym.links.cells.views import CellViews
from ofdma_gym.simulation.loop import Simulation
from ofdma_gym.simulation.settings import Settings


class PolicyAgent(Agent):
    """A policy's most likely action. A policy class may have a `note` of its own for score tables."""

    is_learned = True

    def __init__(self, env: Any, policy: BasePolicy, view: View | None = None) -> None:
        super().__init__(env)
        self.policy, self.view = policy, view or _plain_view(self._simulation, policy)
        self.note = " ".join(filter(None, [self.view.note, getattr(policy, "note", "")]))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "_policy" in state:  # as version 0.1 pickled it
            self.policy = vars(self).pop("_policy")
            self.view = _plain_view(self._simulation, self.policy)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, Any]:
        """A recurrent policy's memory goes round in `state`. A local one also takes what a cell sees."""
        if getattr(self.policy, "is_local", False) and not self._is_central(observation):
            views = CellViews(self._layout, self._simulation.actions.space())
            if isinstance(observation, Mapping) or np.shape(observation) == views.observation_space.shape:
                return act_locally(self._act, views, observation), state
        observations, is_single = self._read_batch(observation)
        inputs = self.view.inputs(observations)
        if episode_start is not None:  # a view may make several inputs of each observation
            episode_start = np.repeat(episode_start, len(inputs) // len(observations))
        with told_of(self.policy, self._simulation):
            outputs, state = self.policy.predict(inputs, state, episode_start, deterministic=True)
        actions = self.view.actions(observations, outputs)
        return actions[0] if is_single else actions, state

    def _is_central(self, observation: Any) -> bool:
        return isinstance(observation, tuple) or np.shape(observation)[-1:] == (self._layout.size,)

    def _act(self, observations: np.ndarray) -> np.ndarray:
        return self.predict(observations)[0]


def _plain_view(simulation: Simulation, policy: BasePolicy) -> View:
    return View(simulation, "box" if isinstance(policy.action_space, spaces.Box) else "multidiscrete")


def load_run(folder: Path, run: runs.Run, env: Any, trusted: bool = False) -> Predictor:
    """If it is `trusted`, the run may have any module imported."""
    simulation = simulation_of(env)
    view = view_of(run, simulation)
    is_own_format = type(view) is View and not isinstance(view.action_space, spaces.Box)
    if is_own_format and simulation.settings.action_mode != "multidiscrete":
        raise ValueError(f"the policy in {folder} needs action_mode='multidiscrete'")
    policy = load_policy(folder, run, env, view, trusted)
    if isinstance(view, WeightView) and any(isinstance(one, WeightActions) for one in wrappers_of(env)):
        return policy
    return PolicyAgent(env, policy, view)


def load_policy(folder: Path, run: runs.Run, env: Any, view: View, trusted: bool) -> BasePolicy:
    if not (folder / runs.POLICY_FILE).is_file():
        raise ValueError(f"{folder} has no trained policy yet: finish the run with ofdma-gym train --resume")
    tensors, notes = runs.read_tensors(folder / runs.POLICY_FILE)
    layout, misfit = simulation_of(env).layout, f"the policy in {folder} does not fit this env: it needs"
    build = policy_class(run, layout.task, trusted)
    has_own_table = view.chooses_mcs and not takes_table(build)
    if has_own_table and (n_mcs := notes.get("n_mcs") or _mcs_count_of(run, folder)) != layout.n_mcs:
        raise ValueError(f"{misfit} as many MCSs as it was trained on, which is {n_mcs} and not {layout.n_mcs}")
    options = with_classes(run.hyperparameters.get("policy_kwargs", {}), trusted)
    if run.hyperparameters.get("use_sde"):
        options["use_sde"] = True
    try:
        with torch.random.fork_rng(devices=[]):  # the first weights are drawn only to be replaced
            policy = build(view.observation_space, view.action_space, lambda _: 0.0, **options)
        policy.load_state_dict({name: torch.tensor(tensor) for name, tensor in tensors.items()})
    except (RuntimeError, TypeError) as error:
        raise ValueError(f"{misfit} the same sizes as it was trained on, in {run.env_id}") from error
    return policy


def _mcs_count_of(run: runs.Run, folder: Path) -> int:
    """For a run that stored no count. A Box action's shape does not show it."""
    preset = gym.registry[run.env_id].kwargs if run.env_id in gym.registry else {}
    try:
        return len(make_mcs(Settings(mcs=(preset | run.keywords).get("mcs", Settings.mcs))))
    except (OSError, ValueError) as error:
        raise ValueError(f"the MCS table that {folder} was trained with is needed to check it: {error}") from error
