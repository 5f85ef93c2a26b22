"""Several cells with an agent in each, by PettingZoo's Parallel API."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from pettingzoo import ParallelEnv

from ofdma_gym import checks
from ofdma_gym.links.cells.link import CellsLink
from ofdma_gym.links.cells.views import CellViews


class CellsParallelEnv(ParallelEnv):
    """`central` is the Gymnasium environment that it plays."""

    def __init__(self, env_id: str, rewards: str, **keywords: Any) -> None:
        self._pays_team = checks.choice("rewards", rewards, ("team", "own")) == "team"
        self.central = gym.make(env_id, disable_env_checker=True, **keywords)
        simulation: Any = getattr(self.central.unwrapped, "simulation", None)
        if simulation is None or not isinstance(simulation.link, CellsLink):
            raise ValueError(f"{env_id} has one cell, and so one agent: set n_cells, or use gymnasium.make")
        if not self._pays_team and simulation.csi.outcome_delay and simulation.settings.reward != "expected":
            raise ValueError("a sampled reward waits for its acknowledgements, and only the team's does: use 'team'")
        self._simulation, self.views = simulation, CellViews(simulation.layout, self.central.action_space)
        self.possible_agents, self.agents = [f"cell_{cell}" for cell in range(simulation.link.n_cells)], list[str]()
        own_views = {agent: CellViews(simulation.layout, self.central.action_space) for agent in self.possible_agents}
        self.observation_spaces = {agent: views.observation_space for agent, views in own_views.items()}
        self.action_spaces = {agent: views.action_space for agent, views in own_views.items()}
        self.state_space, self.render_mode = self.central.observation_space, self.central.render_mode
        self.metadata = {**self.central.metadata, "name": env_id, "is_parallelizable": True}

    def observation_space(self, agent: str) -> gym.Space:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> gym.Space:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        observation, _ = self.central.reset(seed=seed, options=options)
        self.agents = list(self.possible_agents)
        return self._by_agent(self.views.observations(observation)), {agent: {} for agent in self.agents}

    def step(self, actions: Mapping[str, Any]) -> tuple[dict[str, Any], ...]:
        if not self.agents:
            raise ResetNeeded("no episode is under way: call reset()")
        if not isinstance(actions, Mapping) or set(actions) != set(self.agents):
            raise ValueError(f"step needs a dict with an action for each of {', '.join(self.agents)}")
        action = self.views.action([actions[agent] for agent in self.agents])
        observation, reward, terminated, truncated, info = self.central.step(action)
        rewards = [reward] * len(self.agents)
        if not (self._pays_team or self._simulation.is_blinded):  # only the team's reward waits for its outcomes
            rewards = self._simulation.link.cell_rewards(self._simulation.last_played)[0].tolist()
        flags = (dict.fromkeys(self.agents, flag) for flag in (terminated, truncated))
        infos = {agent: dict(info) for agent in self.agents}
        results = self._by_agent(self.views.observations(observation)), self._by_agent(rewards), *flags, infos
        if terminated or truncated:
            self.agents = []
        return results

    def _by_agent(self, values: Any) -> dict[str, Any]:
        return dict(zip(self.possible_agents, values, strict=True))

    def state(self) -> np.ndarray:
        """The central observation, for a critic that sees everything."""
        return self._simulation.observe()[0]

    def render(self) -> Any:
        return self.central.render()

    def close(self) -> None:
        self.central.close()
