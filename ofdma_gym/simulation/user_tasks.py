"""Checks of what a user's own task returns. The built-in tasks are spared their cost."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ofdma_gym import checks
from ofdma_gym.kernels.slots import OBSERVATION_LIMIT
from ofdma_gym.limits import MAX_MAGNITUDE
from ofdma_gym.simulation.observations import Layout


def checked_state(state: Mapping[str, Any], names: Iterable[str], layout: Layout, n_envs: int) -> dict[str, np.ndarray]:
    shapes = {name: layout.field_shapes[name] for name in names}
    if set(state) != set(shapes):
        raise ValueError(f"the state of {layout.task} must have the fields {list(shapes)}, got {list(state)}")
    return {
        name: _checked(f"the field {name!r} of {layout.task}", state[name], (n_envs, *shape), OBSERVATION_LIMIT)
        for name, shape in shapes.items()
    }


def checked_rewards(rewards: Any, layout: Layout, n_envs: int) -> tuple[np.ndarray, np.ndarray]:
    if not isinstance(rewards, tuple) or len(rewards) != 2:
        raise ValueError(f"settle of {layout.task} must return two arrays: the expected reward and the paid one")
    expected, paid = (_checked(f"a reward of {layout.task}", one, (n_envs,), MAX_MAGNITUDE) for one in rewards)
    return expected, paid


def _checked(name: str, value: Any, shape: tuple[int, ...], limit: float) -> np.ndarray:
    array = checks.real_array(name, value, -limit, limit)
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, with the environments first, got {array.shape}")
    return array
