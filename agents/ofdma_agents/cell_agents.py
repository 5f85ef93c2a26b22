"""An agent for one cell, applied to every cell."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ofdma_agents.agent import Predictor
from ofdma_agents.envs import base_of, simulation_of
from ofdma_gym.tasks.cells.views import CellViews


def views_of(env: Any) -> CellViews:
    layout = simulation_of(env).layout
    if "interference" not in layout.field_shapes:
        raise ValueError("this agent acts for one cell of several, so it needs an ID such as OFDMA-SRA-Cells-v0")
    return CellViews(layout, getattr(base_of(env), "single_action_space", base_of(env).action_space))


class EachCell:
    """Acts for the central agent. `agent` serves all cells, or is a dict with one for each, by its name.

    `adopt` makes a `Predictor` of each. Their states go round together.
    """

    note = "Each cell acts on its own observation."

    def __init__(self, env: Any, agent: Any, adopt: Callable[[Any], Predictor]) -> None:
        self._views = views_of(env)
        names = [f"cell_{cell}" for cell in range(self._views.n_cells)]
        if isinstance(agent, Mapping) and set(agent) != set(names):
            raise ValueError(f"a dict of agents needs one for each of {', '.join(names)}, got {list(agent)}")
        self._agents = (
            [adopt(agent[name]) for name in names] if isinstance(agent, Mapping) else [adopt(agent)] * len(names)
        )

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, Any]:
        if np.ndim(observation) != 1:
            raise ValueError("an agent for each cell takes one central observation at a time")
        turns = zip(
            self._agents, self._views.observations(observation), state or [None] * len(self._agents), strict=True
        )
        results = [
            agent.predict(seen, state=own, episode_start=episode_start, deterministic=deterministic)
            for agent, seen, own in turns
        ]
        actions, states = zip(*results, strict=True)
        return self._views.action(actions), states if any(one is not None for one in states) else None
