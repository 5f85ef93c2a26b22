"""Change an environment's keywords between episodes."""

import warnings
from collections.abc import Mapping
from typing import Any

from ofdma_gym import checks
from ofdma_gym.assembly.keywords import KEYWORDS, make_world, read_settings
from ofdma_gym.simulation.loop import Simulation
from ofdma_gym.simulation.settings import is_same_value
from ofdma_gym.simulation.world import World

_PARTS = ("link", "csi", "task")


def configure(simulation: Simulation, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Apply, from the next episode, and return each change that leaves the spaces as they are. Warn of every other."""
    world = simulation.upcoming
    current, changes = world.settings.as_keywords(), {}
    for name, value in keywords.items():
        if name in current and is_same_value(value, current[name]):
            continue
        if name in current and name not in _PARTS:
            changes[name] = value
        elif name in (*KEYWORDS, "render_mode", "max_episode_steps"):
            _warn(f"{name} was not applied, since this env cannot change it: make a new env with it")
        else:
            _warn(f"{name!r} was not applied: {checks.unknown('keyword', name, list(current))}")
    if not changes:
        return {}
    changed = _with(world, changes)
    if not _has_same_spaces(changed, world):
        refused = [name for name in changes if _changes_spaces(world, name, changes[name])] or list(changes)
        _warn(f"{', '.join(refused)} was not applied, since it would change the spaces: make a new env with it")
        return configure(simulation, {name: value for name, value in changes.items() if name not in refused})
    changed.check_size(simulation.n_envs)
    simulation.upcoming = changed
    return changes


def _with(world: World, changes: Mapping[str, Any]) -> World:
    return make_world(read_settings({**world.settings.given, **changes}))


def _changes_spaces(world: World, name: str, value: Any) -> bool:
    try:
        return not _has_same_spaces(_with(world, {name: value}), world)
    except ValueError:  # it is valid only beside another change, which it therefore goes with
        return True


def _has_same_spaces(one: World, other: World) -> bool:
    def blocks(world: World) -> tuple[Any, ...]:
        layout = world.layout
        return layout.n_subchannels, layout.n_users, layout.variance_rows, layout.field_shapes, layout.size

    return blocks(one) == blocks(other) and one.actions.space() == other.actions.space()


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=4)
