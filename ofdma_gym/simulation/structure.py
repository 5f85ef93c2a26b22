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


def action_dict(layout: Layout) -> spaces.Dict:
    shape = (layout.n_subchannels, 2) if layout.sharing else (layout.n_subchannels,)
    parts: dict[str, spaces.Space] = {
        "user": spaces.MultiDiscrete(np.full(shape, layout.n_users)),
        "mcs": spaces.MultiDiscrete(np.full(shape, layout.n_mcs)),
        "power": spaces.Box(0.0, 1.0, shape),
    }
    if layout.sharing:
        parts["second_share"] = spaces.Box(0.0, 1.0, (layout.n_subchannels,))
    if layout.spends:
        parts["spend"] = spaces.Box(0.0, 1.0, (1,))
    return spaces.Dict(list(parts.items()))


def box_entries(layout: Layout, space: spaces.Dict, action: Any) -> np.ndarray:
    """The Box action for one action from `action_dict`. Powers count only by their ratios, so they may pass 1."""
    parts = _checked_parts("action", action, {name: part.shape or () for name, part in space.items()}, 0, 1e150)
    for name, count in (("user", layout.n_users), ("mcs", layout.n_mcs)):
        if (parts[name] % 1).any() or parts[name].max() >= count:
            raise ValueError(f"the action's {name} must hold whole numbers from 0 to {count - 1}")
    user, mcs, power = (parts[name].reshape(layout.n_subchannels, -1).T for name in ("user", "mcs", "power"))
    power_levels = np.sqrt(power / max(power.max(), 1e-300))
    levels = [np.stack([(user + 0.5) / layout.n_users, (mcs + 0.5) / layout.n_mcs, power_levels], axis=1).ravel()]
    levels += [np.sqrt(parts["second_share"])] if layout.sharing else []
    levels += [parts["spend"]] if layout.spends else []
    return 2 * np.concatenate(levels) - 1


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
