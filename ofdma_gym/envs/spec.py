"""Keep `env.spec` true to `configure`, also in the copy that each Gymnasium wrapper caches."""

import dataclasses
import gc
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np


class FollowedSpec:
    """An env's `spec` attribute. It notes when it is read, since only then can a wrapper have cached a copy."""

    def __get__(self, env: Any, owner: type | None = None) -> Any:
        if env is None:
            return None
        vars(env)["spec_is_uncached"] = False
        return vars(env).get("spec")

    def __set__(self, env: Any, spec: Any) -> None:
        vars(env)["spec"] = spec


def update_spec(env: Any, changes: Mapping[str, Any]) -> None:
    """Give the env a new spec. Whoever holds the old one keeps it as it was."""
    if not changes or (spec := vars(env).get("spec")) is None:
        return
    # Minari stores a spec as JSON, which takes none of NumPy's types.
    plain = {name: one.tolist() if isinstance(one, np.generic | np.ndarray) else one for name, one in changes.items()}
    env.spec = dataclasses.replace(spec, kwargs=spec.kwargs | plain)
    if isinstance(env, gym.Env) and not vars(env).get("spec_is_uncached"):  # a vector env's wrappers cache nothing
        _clear_cached_specs()
        vars(env)["spec_is_uncached"] = True


def _clear_cached_specs() -> None:
    """An env has no link to its wrappers, so they are sought among all objects. One search serves all our envs."""
    for wrapper in [one for one in gc.get_objects() if issubclass(type(one), gym.Wrapper)]:
        inner = wrapper
        while isinstance(inner, gym.Wrapper):
            inner = vars(inner).get("env")  # it has none if its constructor failed
        if inner is not None and "spec_is_uncached" in getattr(inner, "__dict__", ()):
            wrapper._cached_spec, inner.spec_is_uncached = None, True
