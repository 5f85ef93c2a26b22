"""Find out what an env's wrappers do, by playing a copy of them over a few fixed slots."""

import contextlib
import copy
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from ofdma_agents.base.envs import (
    acting_wrappers,
    base_of,
    frozen,
    has_ended,
    is_parallel,
    simulation_of,
    spare_of,
    wrappers_of,
)

_STEPS = 12


class Probe(NamedTuple):
    observations: list[Any]  # from the reset on. Each is a batch of one, or of a parallel env's cells.
    actions: list[np.ndarray]  # as they reached the bare env
    is_repeatable: bool = True  # whether a second play showed the same


def flattened(value: Any) -> np.ndarray:
    """All the numbers of an observation or an action, in an array of their own."""
    if isinstance(value, Mapping | tuple):
        parts = [value[key] for key in sorted(value)] if isinstance(value, Mapping) else value
        return np.concatenate([flattened(part) for part in parts])
    return np.array(value).ravel()


def are_same(ours: Sequence[Any], theirs: Sequence[Any]) -> bool:
    """As far as both go, and to the accuracy of float32."""
    pairs = zip(map(flattened, ours), map(flattened, theirs), strict=False)
    return all(one.shape == other.shape and np.allclose(one, other, rtol=1e-5, atol=1e-5) for one, other in pairs)


def probe(env: Any, over: Any = None, *, blinded: bool = True, skipped: int = 0) -> Probe | None:
    """What the wrappers of `env` make of the slots of `over`, or None if they cannot be copied and played there.

    Whatever seeds, options and actions they pass on, the same slots are played with the same actions. The episode
    starts after `skipped` of them. Neither env is disturbed.
    """
    spare = spare_of(env if over is None else over)
    try:
        wrapped = _rewrapped(env, spare)
        with frozen(wrapped):
            first, second = (_play(wrapped, spare, blinded, skipped) for _ in range(2))
    except Exception:  # these are the user's wrappers, which may hold or need anything
        return None
    return first._replace(is_repeatable=are_same(first.observations, second.observations))


def wrappers_remember(env: Any) -> bool:
    """Whether what they make of a slot may depend on earlier ones."""
    if not acting_wrappers(env):
        return False
    whole, late = probe(env), probe(env, skipped=1)
    if whole is None or late is None:
        return True
    return not (are_same(whole.observations[1:], late.observations) and are_same(whole.actions[1:], late.actions))


def _rewrapped(env: Any, spare: gym.Env) -> Any:
    """A copy of the wrappers that act, round `spare`. The others may write files."""
    copies: dict[int, Any] = {id(base_of(env)): spare, id(simulation_of(env)): simulation_of(spare)}
    acting = acting_wrappers(env)
    for wrapper in reversed(wrappers_of(env)):
        if isinstance(wrapper, gym.Wrapper) and wrapper not in acting:
            copies[id(wrapper)] = copy.deepcopy(wrapper.env, copies)
    return copy.deepcopy(env, copies)


def _play(env: Any, base: Any, blinded: bool, skipped: int) -> Probe:
    cells = env.possible_agents if is_parallel(env) else []
    played, asked = (
        _actions(space) for space in (base.action_space, env.action_space(cells[0]) if cells else env.action_space)
    )
    result, simulation = Probe([], []), simulation_of(base)

    def reset(**ignored: Any) -> tuple[Any, dict[str, Any]]:
        observation, info = type(base).reset(base, seed=0)
        for action in played[:skipped]:
            observation = type(base).step(base, action)[0]
        return observation, info

    def step(action: Any) -> Any:
        entries = flattened(action)
        result.actions.append(entries.clip(-1, 1) if entries.dtype.kind == "f" else entries)
        return type(base).step(base, played[simulation.n_played % _STEPS])

    def keep(observation: Any) -> None:
        result.observations.append(_batch([observation[cell] for cell in cells] if cells else [observation]))

    vars(base).update(reset=reset, step=step, configure=lambda **ignored: None)
    with simulation.blinded() if blinded else contextlib.nullcontext():
        keep(env.reset(seed=0)[0])
        for action in asked[skipped:]:
            observation, _, terminated, truncated, _ = env.step(dict.fromkeys(cells, action) if cells else action)
            keep(observation)
            if has_ended(terminated, truncated):
                break
    return result


def _actions(space: gym.Space) -> list[Any]:
    """Fixed samples. An unbounded Box, such as that of ClipAction, gets those of our own."""
    if isinstance(space, gym.spaces.Box) and not space.is_bounded():
        space = gym.spaces.Box(-1, 1, space.shape)
    space = copy.deepcopy(space)
    space.seed(0)
    return [space.sample() for _ in range(_STEPS)]


def _batch(observations: list[Any]) -> Any:
    if isinstance(observations[0], Mapping):
        return {key: _batch([one[key] for one in observations]) for key in observations[0]}
    return np.array(observations)
