"""Change an environment's keywords between episodes."""

import warnings
from collections.abc import Mapping
from typing import Any

from ofdma_gym import checks
from ofdma_gym.simulation.batch import Simulation, make_simulation
from ofdma_gym.simulation.settings import KEYWORDS, is_same_value, read_settings


def configure(simulation: Simulation, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Apply, from the next episode, and return each change that leaves the spaces as they are. Warn of every other."""
    current = simulation.upcoming.settings.as_keywords()
    changes = {}
    for name, value in keywords.items():
        if name in current and is_same_value(value, current[name]):
            continue
        if name in current and name != "task":
            changes[name] = value
        elif name in (*KEYWORDS, "render_mode", "max_episode_steps"):
            _warn(f"{name} was not applied, since this env cannot change it: make a new env with it")
        else:
            _warn(f"{name!r} was not applied: {checks.unknown('keyword', name, list(current))}")
    if not changes:
        return {}
    changed = _with(simulation, changes)
    if not _has_same_spaces(changed, simulation):
        refused = [name for name in changes if _changes_spaces(simulation, name, changes[name])] or list(changes)
        _warn(f"{', '.join(refused)} was not applied, since it would change the spaces: make a new env with it")
        return configure(simulation, {name: value for name, value in changes.items() if name not in refused})
    simulation.next_world = changed
    return changes


def _with(simulation: Simulation, changes: Mapping[str, Any]) -> Simulation:
    settings = simulation.upcoming.settings
    return make_simulation(read_settings({**settings.as_keywords(all_of_them=False), **changes}), simulation.n_envs)


def _changes_spaces(simulation: Simulation, name: str, value: Any) -> bool:
    try:
        return not _has_same_spaces(_with(simulation, {name: value}), simulation)
    except ValueError:  # it is valid only beside another change, which it therefore goes with
        return True


def _has_same_spaces(one: Simulation, other: Simulation) -> bool:
    def blocks(simulation: Simulation) -> tuple[Any, ...]:
        layout = simulation.layout
        return layout.n_subchannels, layout.n_users, layout.variance_rows, layout.field_shapes, layout.size

    return blocks(one) == blocks(other) and one.actions.space() == other.actions.space()


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=4)
