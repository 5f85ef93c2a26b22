"""An action that weights the users, and leaves the allocation to a solver."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from ofdma_agents.base.agent import situation_in
from ofdma_agents.base.envs import simulation_of
from ofdma_agents.tasks.catalogue import scoring_of
from ofdma_gym import checks
from ofdma_gym.limits import MAX_MAGNITUDE
from ofdma_gym.links.cells.link import CellsLink
from ofdma_gym.simulation.loop import Simulation

_LOG_WEIGHT_REACH = 3.0  # an entry x gives the weight e^(3x), so two users' weights can differ 400 times
_LOG_SPEND_REACH = 3.0  # and spends e^(3x) times an even share of the energy, at the start of a long episode


class Weighting:
    """Turns a batch of weights into a batch of the env's own actions."""

    note = "A solver makes its allocations: it only weights the users."

    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        if isinstance(simulation.link, CellsLink):
            raise ValueError("no solver takes a weight for each user of several cells: their powers matter more")
        self.space = spaces.Box(-1.0, 1.0, (simulation.layout.n_users + simulation.layout.spends,), np.float32)

    def actions(self, observations: np.ndarray, entries: Any) -> np.ndarray:
        """For the env's plain (B, size) observations, and B actions from `space`."""
        entries = checks.real_array("the action", entries, -MAX_MAGNITUDE).clip(-1, 1)
        if entries.shape != (len(observations), *self.space.shape):
            raise ValueError(f"each action must have shape {self.space.shape}, got {entries.shape[1:]}")
        layout, situation = self._simulation.layout, situation_in(self._simulation, observations)
        budgets = situation.available
        if layout.spends:
            odds = np.exp(_LOG_SPEND_REACH * entries[:, -1])
            # The lowest entry spends nothing, unless this is the last slot.
            odds = np.where(situation.slots_left > 1, odds - np.exp(-_LOG_SPEND_REACH), 1.0)
            odds = odds.clip(min=0) / -np.expm1(-_LOG_SPEND_REACH)
            budgets = budgets * odds / (odds + situation.slots_left - 1)
        weights = np.exp(_LOG_WEIGHT_REACH * entries[:, : layout.n_users])
        parts = scoring_of(self._simulation).weighted_allocation(situation, weights, budgets)
        return self._simulation.actions.encode(parts, situation.available, situation.slots_left)


class WeightActions(gym.ActionWrapper, gym.utils.RecordConstructorArgs):
    """The action is a weight for each user, and DSRA makes the allocation that is best under those weights.

    It is a Box in [−1, 1], and an entry x multiplies the user's weight by e^(3x). Where spending is a choice, one more
    entry sets it: −1 spends nothing, 0 an even share of the energy left, and 1 up to 21 times that.
    """

    note = Weighting.note

    def __init__(self, env: gym.Env) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.ActionWrapper.__init__(self, env)
        self._simulation = simulation_of(env)
        if env.action_space != env.unwrapped.action_space:
            raise ValueError("WeightActions needs the env's own actions: put other action wrappers outside it")
        self._weighting = Weighting(self._simulation)
        self.action_space = self._weighting.space

    def action(self, action: Any) -> np.ndarray:
        return self._weighting.actions(self._simulation.observe(), [action])[0]
