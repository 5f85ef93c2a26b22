"""Observations and actions as dicts of named arrays, with any leading batch axes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from ofdma_gym import checks
from ofdma_gym.kernels.slots import OBSERVATION_LIMIT
from ofdma_gym.simulation.observations import Layout


def observation_shapes(layout: Layout) -> dict[str, tuple[int, ...]]:
    """In the order of the flat observation. A single number has shape (1,), which more libraries take than ()."""
    n_users = layout.n_users
    shapes = {
        "gain": (layout.n_subchannels, n_users),
        "variance": (layout.variance_rows, n_users),
        "weight": (n_users,),
    }
    return shapes | {name: shape or (1,) for name, shape in layout.field_shapes.items()}


def observation_dict(layout: Layout) -> spaces.Dict:
    shapes = observation_shapes(layout).items()
    return spaces.Dict([(name, spaces.Box(-OBSERVATION_LIMIT, OBSERVATION_LIMIT, shape)) for name, shape in shapes])


def split_observation(layout: Layout, observation: Any) -> dict[str, Any]:
    observation = observation if hasattr(observation, "shape") else np.asarray(observation)
    if tuple(observation.shape[-1:]) != (layout.size,):
        raise ValueError(f"an observation must have {layout.size} entries on its last axis, got {observation.shape}")
    parts, start = {}, 0
    for name, shape in observation_shapes(layout).items():
        end = start + int(np.prod(shape))
        parts[name], start = observation[..., start:end].reshape(*observation.shape[:-1], *shape), end
    return parts


def build_observation(layout: Layout, parts: Mapping[str, Any]) -> np.ndarray:
    shapes = observation_shapes(layout)
    arrays = _checked_parts("observation", parts, shapes, -OBSERVATION_LIMIT, OBSERVATION_LIMIT)
    batch = arrays["gain"].shape[:-2]
    return np.concatenate([array.reshape(*batch, -1) for array in arrays.values()], axis=-1, dtype=np.float32)


def checked_action(space: spaces.Dict, action: Any) -> dict[str, np.ndarray]:
    """One action by name. Its choices must be in the space, while its amounts may pass 1."""
    parts = _checked_parts("action", action, {name: part.shape or () for name, part in space.items()}, -1, 1e150)
    for name, part in space.items():
        if isinstance(part, spaces.MultiDiscrete):
            low, high = part.start.min(), (part.start + part.nvec).max() - 1
            if (parts[name] % 1).any() or parts[name].min() < low or parts[name].max() > high:
                raise ValueError(f"the action's {name} must hold whole numbers from {low} to {high}")
        else:
            checks.real_array(f"the action's {name}", parts[name], 0, 1e150)
    return parts


def _checked_parts(
    what: str, parts: Any, shapes: Mapping[str, tuple[int, ...]], low: float, high: float
) -> dict[str, np.ndarray]:
    if not isinstance(parts, Mapping) or set(parts) != set(shapes):
        found = list(parts) if isinstance(parts, Mapping) else type(parts).__name__
        raise ValueError(f"the {what} must be a dict with the keys {list(shapes)}, got {found}")
    arrays = {name: checks.real_array(f"the {what}'s {name}", parts[name], low, high) for name in shapes}
    batch = arrays["gain"].shape[:-2] if "gain" in arrays else ()
    for name, shape in shapes.items():
        if arrays[name].shape != (*batch, *shape):
            raise ValueError(f"the {what}'s {name} must have shape {(*batch, *shape)}, got {arrays[name].shape}")
    return arrays
