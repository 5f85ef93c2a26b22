"""Test a task of one's own."""

import copy
import pickle
from typing import Any

import gymnasium as gym
import numpy as np

from ofdma_gym.importing import imported

_SLOTS, _N_ENVS = 30, 3


def check_task(task: type | str, env_id: str = "OFDMA-SRA-Small-v0", **keywords: Any) -> None:
    """Play a task with random actions, and raise a `ValueError` that names the first thing that is wrong with it.

    Its fields, rewards and gauges must have the right shapes and ranges. A seed must decide its episode, whatever was
    played before and whatever the rest of the batch, and a pickled copy must go on alike. If the task has a `scoring`,
    its standard agents are scored, and none may pass its bound.

    Args:
        task: a subclass of `Task` at the top level of a module, or "module:Class".
        env_id: the ID whose link, CSI and channel it is played on.
        keywords: for `gymnasium.make`, such as the task's own.
    """
    name = task if isinstance(task, str) else f"{task.__module__}:{task.__qualname__}"
    env: Any = gym.make(env_id, task=name, render_mode="ansi", disable_env_checker=True, **keywords)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(_SLOTS)]
    env.reset(seed=1)
    first = _played(env, actions)
    env.reset(seed=1)
    _require_same(
        first,
        _played(env, actions),
        f"{name} plays one seed in two ways. Set all its state in reset, and draw only from self.generators",
    )

    envs = gym.make_vec(env_id, _N_ENVS, task=name, **keywords)
    envs.reset(seed=0)
    steps = [
        envs.step(np.array([actions[-1 - i], action, actions[i // 2]]))
        for i, action in enumerate(actions[: len(first)])
    ]
    together = [np.append(observations[1], rewards[1]) for observations, rewards, *_ in steps]
    _require_same(
        first,
        together,
        f"an episode of {name} depends on the others in its batch. Give each env its own row and generator",
    )

    env.reset(seed=1)
    middle = len(_played(env, actions[: len(first) // 2]))
    try:
        copied = pickle.loads(pickle.dumps(env))
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise ValueError(f"{name} cannot be pickled, as processes need it to be: {error}") from error
    _require_same(
        first[middle:],
        _played(copied, actions[middle:]),
        f"a copy of {name} goes on in another way. Keep its state on self",
    )

    if env.unwrapped.simulation.task.scoring is not None:
        # Scoring is built on this package, so it is looked up only for a task that has imported it already.
        imported("scoring", "ofdma_agents:evaluate")(env_id, slots=3 * env.unwrapped.horizon, task=name, **keywords)


def _played(env: Any, actions: list[np.ndarray]) -> list[np.ndarray]:
    """Each step's observation and reward, until the episode ends. The env itself checks their shapes and ranges."""
    task, results = env.unwrapped.simulation.task, []
    script = copy.deepcopy(task.script)
    for action in actions:
        observation, reward, terminated, truncated, _ = env.step(action)
        results.append(np.append(observation, reward))
        if wrong := {label: value for label, value in task.gauges(0).items() if not 0 <= value <= 1}:
            raise ValueError(f"each gauge of {task.settings.task} must be a fraction from 0 to 1, got {wrong}")
        env.render()
        if terminated or truncated:
            break
    try:
        np.testing.assert_equal(task.script, script)
    except AssertionError:
        raise ValueError(
            f"{task.settings.task} changed its script in mid-episode: a bound needs it as it began"
        ) from None
    return results


def _require_same(ours: list[np.ndarray], theirs: list[np.ndarray], fault: str) -> None:
    if len(ours) != len(theirs) or not np.allclose(ours, theirs, rtol=1e-6, atol=1e-9):
        raise ValueError(f"{fault}.")
