"""Tune the feedback task's baselines on training seeds. Running this module rewrites their table of settings."""

import functools
import itertools
import json
from collections.abc import Callable
from typing import Any

import gymnasium as gym

from ofdma_agents.envs import simulation_of
from ofdma_agents.runs import write_atomically
from ofdma_agents.scoring.scorer import Scorer, episode_lengths
from ofdma_agents.seeds import Purpose
from ofdma_agents.tasks.feedback import OLLA, Thompson
from ofdma_agents.tasks.feedback.tuned import FORMAT_VERSION, TUNED_FILE, is_coded
from ofdma_gym import checks

ENV_ID = "OFDMA-SRA-Feedback-v0"
SPEEDS_KMH = (3.1, 9.83, 22.1, 45.0)  # correlations of 0.999, 0.99, 0.95 and 0.8

_GRIDS: dict[str, dict[str, tuple[Any, ...]]] = {
    "olla": {
        "step_db": (0.01, 0.03, 0.06, 0.125, 0.25, 0.35, 0.5, 0.7, 1.0, 1.4, 2.0, 2.8, 4.0),
        "target": (0.02, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.5, 0.6),
        "start_db": (-6.0, -4.0, -2.0, 0.0, 2.0, 4.0, 6.0),
    },
    # Many draws would make it a greedy rule, which is what particle-dsra is for.
    "thompson": {"draws": (1, 2, 4, 8, 16)},
}


def tune(agent: str, slots: int = 5000, **keywords: Any) -> dict[str, Any]:
    """The keyword arguments of `OLLA` or `Thompson` that earn most over `slots` training slots of this env."""
    grid = _GRIDS[checks.choice("agent", agent, _GRIDS)]
    env = gym.make(ENV_ID, **keywords)
    scorer = Scorer(env, Purpose.TRAINING, 0, episode_lengths(env, slots))

    def utility(settings: dict[str, Any]) -> float:
        return scorer.mean(scorer.play((OLLA if agent == "olla" else Thompson)(env, **settings)).utility)

    variants = [{"per_subchannel": False}, {"per_subchannel": True}] if agent == "olla" else [{}]
    return max((_climb(grid, variant, utility) for variant in variants), key=lambda found: found[1])[0]


def _climb(
    grid: dict[str, tuple[Any, ...]], fixed: dict[str, Any], utility: Callable[[dict[str, Any]], float]
) -> tuple[dict[str, Any], float]:
    """From the grid's middle, move to the best neighbour until none is better. Returns the settings and the utility."""

    def settings_at(point: tuple[int, ...]) -> dict[str, Any]:
        return {name: values[i] for (name, values), i in zip(grid.items(), point, strict=True)} | fixed

    utility_at = functools.cache(lambda point: utility(settings_at(point)))
    point = tuple(len(values) // 2 for values in grid.values())
    while True:
        near = (range(max(i - 1, 0), min(i + 2, len(values))) for i, values in zip(point, grid.values(), strict=True))
        best = max(itertools.product(*near), key=utility_at)
        if utility_at(best) <= utility_at(point):
            return settings_at(point), utility_at(point)
        point = best


def _case(mcs: str, speed_kmh: float) -> str:
    simulation = simulation_of(gym.make(ENV_ID, mcs=mcs, speed_kmh=speed_kmh))
    lines = [f"[[case]]  # {mcs} at {speed_kmh:g} km/h", f"is_coded = {json.dumps(is_coded(simulation))}"]
    lines.append(f"correlation = {simulation.fading.correlation:.4f}")
    for agent, slots in (("olla", 5000), ("thompson", 2000)):
        found = tune(agent, slots, mcs=mcs, speed_kmh=speed_kmh)
        lines.append(f"{agent} = {{ {', '.join(f'{name} = {json.dumps(value)}' for name, value in found.items())} }}")
    return "\n".join(lines)


if __name__ == "__main__":
    head = f"# Written by python -m ofdma_experiments.tune_feedback\nformat_version = {FORMAT_VERSION}"
    cases = [_case(mcs, speed_kmh) for mcs in ("qam", "nr") for speed_kmh in SPEEDS_KMH]
    write_atomically(TUNED_FILE, "\n\n".join([head, *cases]) + "\n")
