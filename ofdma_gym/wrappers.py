"""Wrappers that give observations, actions and infos a structure. docs/environments.md has the units."""

import copy
import functools
from typing import Any

import gymnasium as gym
import numpy as np

from ofdma_gym.simulation import structure
from ofdma_gym.simulation.loop import Simulation
from ofdma_gym.simulation.observations import ObservationBox

__all__ = ["ResetInfo", "StructuredAction", "StructuredObservation"]


class StructuredObservation(gym.wrappers.TransformObservation, gym.utils.RecordConstructorArgs):
    """A Dict observation: `gain` (N, K), `variance` (1 or N, K), `weight` (K,), and the task's own fields."""

    def __init__(self, env: gym.Env) -> None:
        if not isinstance(env.observation_space, ObservationBox):
            raise ValueError("StructuredObservation needs an OFDMA-SRA env's own observations: wrap others outside it")
        layout = env.observation_space.layout
        gym.utils.RecordConstructorArgs.__init__(self)
        split = functools.partial(structure.split_observation, layout)
        gym.wrappers.TransformObservation.__init__(self, env, split, structure.observation_dict(layout))


class StructuredAction(gym.ActionWrapper, gym.utils.RecordConstructorArgs):
    """A Dict action: `user`, `mcs` and `power`, each (N,). Powers are scaled together to spend the budget.

    With sharing, each is (N, 2), and `second_share` (N,) is the part of the slot that the second column gets. Where
    spending is a choice, `spend` (1,) is its level from 0 to 1, at which 0.5 spends an even share of what is left.

    On the NR link it is `user` (N,), in which K leaves a group idle, and `mcs` (K,).
    """

    def __init__(self, env: gym.Env) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.ActionWrapper.__init__(self, env)
        simulation: Any = getattr(env.unwrapped, "simulation", None)
        if not isinstance(simulation, Simulation) or env.action_space != simulation.actions.space():
            raise ValueError("StructuredAction needs a single cell's own actions: put other action wrappers outside it")
        self._simulation = simulation
        self.action_space = self._dict = simulation.actions.named_space()

    def action(self, action: Any) -> np.ndarray:
        actions = self._simulation.actions
        return actions.from_box(actions.from_named(structure.checked_action(self._dict, action)))


class ResetInfo(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """`reset` gives the entries that a step's `info` has, filled with zeros. Minari needs that to record infos.

    It learns them from one step of a copy of the env, so it also covers those of the wrappers inside it.
    """

    def __init__(self, env: gym.Env) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        self._step_infos: dict[tuple[str, ...], dict[str, Any]] = {}  # for each value of the keyword `info`

    def reset(self, **arguments: Any) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(**arguments)
        if (asked := self.env.unwrapped.get_wrapper_attr("info")) not in self._step_infos:
            trial = copy.deepcopy(self.env)
            self._step_infos[asked] = trial.step(trial.action_space.sample())[4]
        return observation, {name: np.zeros_like(entry)[()] for name, entry in self._step_infos[asked].items()} | info
