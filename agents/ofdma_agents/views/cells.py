"""An agent for one cell, applied to every cell."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ofdma_agents.base.agent import Predictor
from ofdma_agents.base.envs import base_of, simulation_of
from ofdma_gym import checks
from ofdma_gym.links.cells.views import CellViews


def views_of(env: Any) -> CellViews:
    layout = simulation_of(env).layout
    if "interference" not in layout.field_shapes:
        raise ValueError("this agent acts for one cell of several, so it needs an ID such as OFDMA-SRA-Cells-v0")
    return CellViews(layout, getattr(base_of(env), "single_action_space", base_of(env).action_space))


def cell_names(views: CellViews) -> list[str]:
    return [f"cell_{cell}" for cell in range(views.n_cells)]


class EachCell:
    """`agent` serves all cells, or is a dict with one for each, by its name.

    `adopt` is called for each cell, to make its `Predictor`. Their states go round together. This takes the central
    observation and gives the central action, or takes and gives a parallel env's dicts.
    """

    note = "Each cell acts on its own observation."

    def __init__(self, env: Any, agent: Any, adopt: Callable[[Any], Predictor]) -> None:
        self._views, self._central_shape = views_of(env), (simulation_of(env).layout.size,)
        names = cell_names(self._views)
        if isinstance(agent, Mapping) and set(agent) != set(names):
            raise ValueError(f"a dict of agents needs one for each of {', '.join(names)}, got {list(agent)}")
        self._agents = [adopt(agent[name] if isinstance(agent, Mapping) else agent) for name in names]
        notes = [self.note, *(getattr(one, "note", "") for one in self._agents)]
        if len({id(one) for one in self._agents}) < len(names) and not hasattr(agent, "observation_space"):
            notes.append("One object serves several, so they share any memory in it: for one each, pass its class.")
        self.note = " ".join(dict.fromkeys(note for note in notes if note and isinstance(note, str)))

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        names, is_parallel = cell_names(self._views), isinstance(observation, Mapping) and "cell_0" in observation
        if not is_parallel and np.shape(observation) != self._central_shape:
            raise ValueError(
                "an agent for each cell takes one plain central observation at a time, or a parallel env's dict. Put "
                "observation wrappers on parallel_env, and pass that."
            )
        seen = [observation[name] for name in names] if is_parallel else self._views.observations(observation)
        results = [
            agent.predict(own, state=memory, episode_start=episode_start, deterministic=deterministic)
            for agent, own, memory in zip(self._agents, seen, state or [None] * len(names), strict=True)
        ]
        actions, states = zip(*results, strict=True)
        action = dict(zip(names, actions, strict=True)) if is_parallel else self._views.action(actions)
        return action, states if any(one is not None for one in states) else None


def act_locally(act: Callable[[np.ndarray], np.ndarray], views: CellViews, observation: Any) -> Any:
    """One cell's action for its observation, or a dict of them for a parallel env's dict.

    `act` takes a batch of central observations. It must choose each cell's part of an action from what that cell sees.
    """
    names = cell_names(views)

    def actions_of(cells: list[int], seen: list[np.ndarray]) -> np.ndarray:
        central = act(np.array([views.central(cell, own) for cell, own in zip(cells, seen, strict=True)]))
        return central.reshape(len(cells), 3, len(names), -1)[range(len(cells)), :, cells].reshape(len(cells), -1)

    if isinstance(observation, Mapping):
        cells = [names.index(checks.choice("cell", name, names)) for name in observation]
        return dict(zip(observation, actions_of(cells, list(observation.values())), strict=True))
    # An observation does not name its cell, so it is tried in each that could have made it.
    own = np.asarray(observation, np.float32)
    cells = [cell for cell in range(len(names)) if (views.observations(views.central(cell, own))[cell] == own).all()]
    actions = actions_of(cells, [own] * len(cells)) if cells else np.empty((0, 0))
    if not cells or not np.allclose(actions, actions[0], atol=1e-3):
        raise ValueError("this does not show which cell saw it: pass the parallel env's whole dict, or env.state()")
    return actions[0]
