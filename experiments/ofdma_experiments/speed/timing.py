"""Time things side by side, and the work that is timed."""

import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from ofdma_gym import Slot

DEFAULT_ID = "OFDMA-SRA-v0"
Timed = Callable[[], float]  # does some work, and returns the seconds that one unit of it took


class Row(NamedTuple):
    what: str
    measured: str
    comparison: str = ""

    def as_json(self) -> dict[str, Any]:
        """With two empty keys that programs written for version 0.1 may read."""
        return self._asdict() | {"target": "", "met": None}


def side_by_side(rounds: int, *timed: Timed) -> np.ndarray:
    """Seconds as (things, rounds). They take turns, so a busy moment of the machine slows them all alike."""
    for warm_up in timed:
        warm_up()
    return np.array([[one() for one in timed] for _ in range(rounds)]).T


def duration(seconds: float | np.ndarray) -> str:
    typical = float(np.median(seconds))
    scale, unit = (1.0, "s") if typical >= 0.9995 else (1e3, "ms") if typical >= 9.995e-4 else (1e6, "µs")
    return f"{typical * scale:.3g} {unit}"


def faster(what: str, ours: np.ndarray, theirs: np.ndarray, other: str) -> Row:
    ratio = float(np.median(theirs / ours))
    comparison = f"{ratio:,.{0 if ratio >= 20 else 2}f}× as fast as {other}, {duration(theirs)}"
    return Row(what, duration(ours), comparison)


def slower(what: str, ours: np.ndarray, base: np.ndarray, other: str) -> Row:
    ratio = float(np.median(ours / base))
    return Row(what, duration(ours), f"{ratio:,.{0 if ratio >= 20 else 2}f}× {other}")


def slots_of(count: int, env_id: str = DEFAULT_ID, **keywords: Any) -> list[Slot]:
    """The first slot of each of `count` episodes."""
    env: Any = gym.make(env_id, **keywords).unwrapped
    slots = []
    for seed in range(count):
        env.reset(seed=seed)
        slots.append(env.slot)
    return slots


def calls(function: Callable[[Any], Any], inputs: Sequence[Any], average: Callable[..., Any] = np.mean) -> Timed:
    def timed() -> float:
        seconds = []
        for one in inputs:
            began = time.perf_counter()
            function(one)
            seconds.append(time.perf_counter() - began)
        return float(average(seconds))

    return timed


def steps(env: Any, count: int) -> Timed:
    """Seconds a slot, under random actions that are drawn beforehand. Resets count as time, but not as slots."""
    env.action_space.seed(0)
    env.reset(seed=0)
    actions, n_envs = [env.action_space.sample() for _ in range(10)], getattr(env, "num_envs", 0)

    def timed() -> float:
        began = time.perf_counter()
        for step in range(count):
            _, _, terminated, truncated, _ = env.step(actions[step % 10])
            if (terminated[0] or truncated[0]) if n_envs else (terminated or truncated):
                env.reset()
        return (time.perf_counter() - began) / (count * max(n_envs, 1))

    return timed
