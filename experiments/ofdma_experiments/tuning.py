"""Tune baselines on training seeds. `python -m ofdma_experiments.tuning NAME` rewrites a table."""

import functools
import itertools
import json
import sys
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium as gym
import numpy as np

from ofdma_agents import make_agent
from ofdma_agents.base.envs import simulation_of
from ofdma_agents.base.seeds import Purpose, env_seeds
from ofdma_agents.csi.acks import tuned as feedback
from ofdma_agents.csi.acks.bayesian import Thompson
from ofdma_agents.csi.acks.olla import OLLA, OuterLoop
from ofdma_agents.csi.cqi import tracking as cqi
from ofdma_agents.links.nr import estimates as nr
from ofdma_agents.scoring.rollouts import batch_rollout
from ofdma_agents.scoring.scorer import Scorer, episode_lengths
from ofdma_agents.storage.runs import write_atomically
from ofdma_agents.storage.tuned import FORMAT_VERSION, TUNED_FILE, traits_of, tuned_cases
from ofdma_agents.tasks.traffic import tuned as traffic
from ofdma_agents.tasks.traffic.rules import RULES
from ofdma_gym import checks
from ofdma_gym.simulation.loop import Simulation
from ofdma_gym.simulation.played import Streams

Grid = dict[str, tuple[Any, ...]]
Table = dict[str, Any]

_SPEEDS_KMH = (3.1, 9.83, 22.1, 45.0)  # correlations of 0.999, 0.99, 0.95 and 0.8
_OLLA: Grid = {
    "step_db": (0.01, 0.03, 0.06, 0.125, 0.25, 0.35, 0.5, 0.7, 1.0, 1.4, 2.0, 2.8, 4.0),
    "target": (0.02, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.5, 0.6),
    "start_db": (-6.0, -4.0, -2.0, 0.0, 2.0, 4.0, 6.0),
}
_REPORTED_OLLA: Grid = {
    "step_db": (0.03, 0.06, 0.125, 0.25, 0.5, 1.0, 2.0),
    "target": (0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4),
    "start_db": (-3.0, -2.0, -1.0, 0.0, 1.0, 2.0, 3.0),
}
_THOMPSON: Grid = {"draws": (1, 2, 4, 8)}  # many draws would make it a greedy rule, which is what particle-dsra is for
_EXPONENTS = (0.06, 0.125, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0)
_VALUE_EXPONENTS = (0.0, 0.25, 0.5, 0.75, 1.0, 1.5, 2.0)
_PATIENCES = (0.25, 0.35, 0.5, 0.6, 0.7, 0.85, 1.0, 1.2, 1.5)


def climb(grid: Grid, utility: Callable[[Table], float], diagonally: bool = True) -> tuple[Table, float]:
    """From the grid's middle, move to the best neighbour until none is better. Returns the settings and the utility."""

    def settings_at(point: tuple[int, ...]) -> Table:
        return {name: values[i] for (name, values), i in zip(grid.items(), point, strict=True)}

    utility_at = functools.cache(lambda point: utility(settings_at(point)))
    point = tuple(len(values) // 2 for values in grid.values())
    while True:
        near = (range(max(i - 1, 0), min(i + 2, len(values))) for i, values in zip(point, grid.values(), strict=True))
        moves = [one for one in itertools.product(*near) if diagonally or sum(map(int.__ne__, one, point)) == 1]
        best = max(moves, key=utility_at)
        if utility_at(best) <= utility_at(point):
            return settings_at(point), utility_at(point)
        point = best


def _utility(env: gym.Env, slots: int, make: Callable[..., Any]) -> Callable[[Table], float]:
    scorer = Scorer(env, Purpose.TRAINING, 0, episode_lengths(env, slots))
    return lambda settings: scorer.mean(scorer.play(make(env, **settings)).utility)


def _feedback_cases() -> Iterator[Table]:
    for mcs, speed_kmh in itertools.product(("qam", "nr"), _SPEEDS_KMH):
        env = gym.make("OFDMA-SRA-Feedback-v0", mcs=mcs, speed_kmh=speed_kmh)
        simulation, utility = simulation_of(env), _utility(env, 5000, OLLA)
        ollas = [climb(_OLLA | {"per_subchannel": (variant,)}, utility) for variant in (False, True)]
        yield {
            "is_coded": feedback.is_coded(simulation),
            "correlation": round(simulation.link.fading.correlation, 4),
            "olla": max(ollas, key=lambda found: found[1])[0],
            "thompson": climb(_THOMPSON, _utility(env, 1000, Thompson))[0],
        }


def _with_constants(name: str, env: gym.Env, **constants: Any) -> Any:
    agent: Any = make_agent(name, env)
    agent.constants = constants
    return agent


def _traffic_cases() -> Iterator[Table]:
    for env_id, pay_for in (("OFDMA-SRA-Traffic-v0", "bits"), ("OFDMA-SRA-XR-v0", "packets")):
        env, is_whole = gym.make(env_id), pay_for == "packets"
        case: Table = {"pay_for": pay_for}
        for name in RULES:
            grid: Grid = {"patience": _PATIENCES} if is_whole else {"value_exponent": _VALUE_EXPONENTS}
            grid |= {} if name == "max-rate" else {"exponent": _EXPONENTS}
            case[name] = climb(grid, _utility(env, 5000, functools.partial(_with_constants, name)))[0]
        grid = {"share": (0.35, 0.5, 0.7, 1.0, 1.4, 2.0, 3.0), "power_exponent": (0.0, 0.5, 1.0)}
        grid |= {"patience": (0.85, 1.0, 1.2, 1.5, 2.0)} if is_whole else {}
        utility = _utility(env, 2000, functools.partial(_with_constants, "lookahead"))
        yield case | {"lookahead": climb(grid, utility, diagonally=False)[0]}


def _backed_off(env: gym.Env, **settings: float) -> Any:
    agent: Any = make_agent("proportional-fair", env)
    agent.oracle.estimate = nr.BackedOff(agent.oracle.link, **settings)
    return agent


def _nr_cases() -> Iterator[Table]:
    grid: Grid = {"back_off_db": tuple(map(float, range(-2, 11))), "target": (0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5)}
    yield climb(grid, _utility(gym.make("OFDMA-SRA-5G-v0"), 10_000, _backed_off))[0]


def _on_reports(name: str, env: gym.Env, **settings: float) -> Any:
    agent: Any = make_agent(name, env)
    agent.constants = settings
    if name != "kalman":
        agent.tracker = OuterLoop(agent.simulation, **{one: settings[one] for one in cqi.OLLA_SETTINGS})
    return agent


def _total_reward(env: gym.Env, agent: Any, n_episodes: int = 24) -> float:
    """On training episodes. It adds up no other metric, which on the NR link would take most of the time."""
    batch = Simulation(simulation_of(env).world.copied(), n_episodes)
    streams = [Streams.drawn_from(np.random.default_rng(one)) for one in env_seeds(Purpose.TRAINING, 0, n_episodes)]
    return sum(batch.last_played.expected.sum() for _ in batch_rollout(agent, batch, streams, batch.settings.horizon))


def _cqi_cases() -> Iterator[Table]:
    """OLLA is tuned for each rule that base stations run. The other rules take proportional fairness's."""

    def tuned(name: str, env: gym.Env, grid: Grid) -> Table:
        return climb(grid, lambda settings: _total_reward(env, _on_reports(name, env, **settings)), diagonally=False)[0]

    env, names = gym.make("OFDMA-SRA-5G-CQI-v0"), ("proportional-fair", "round-robin")
    yield {"task": "fair", **{name: tuned(name, env, _REPORTED_OLLA) for name in names}}
    env, case = gym.make("OFDMA-SRA-5G-XR-v0"), {"task": "traffic"}
    whole: Grid = {"patience": (0.25, 0.35, 0.5, 0.7, 1.0, 1.4, 2.0), "exponent": (0.06, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0)}
    grids = dict.fromkeys(("proportional-fair", "m-lwdf", "edf"), _REPORTED_OLLA | whole)
    grids |= {"round-robin": _REPORTED_OLLA, "kalman": whole | {"trust": (0.5, 0.65, 0.8, 1.0, 1.25)}}
    yield case | {name: tuned(name, env, grid) for name, grid in grids.items()}


_RATE_EXPONENTS = (0.0, 0.25, 0.5, 0.75, 1.0)
_FORECAST: Grid = {"optimism": (0.25, 0.35, 0.5, 0.7, 0.85, 1.0, 1.2), "uses_solver": (False, True)}
_LOADED_BITS: Grid = {"exponent": _EXPONENTS[:5], "value_exponent": _VALUE_EXPONENTS, "rate_exponent": _RATE_EXPONENTS}
_LOADED_PACKETS: Grid = {"exponent": _EXPONENTS[2:], "patience": _PATIENCES[4:], "rate_exponent": _RATE_EXPONENTS}
# For each agent that keeps its constants in the common table: the ID, the slots and the grid of each case.
_COMMON: dict[str, list[tuple[str, int, Grid]]] = {
    "loaded-edf": [
        ("Traffic", 5000, _LOADED_BITS),
        ("XR", 10_000, _LOADED_PACKETS),
        ("5G-XR", 3000, _LOADED_PACKETS | {"exponent": _EXPONENTS[2:7], "patience": _PATIENCES[1:8]}),
    ],
    "forecast-pf": [("Fair", 3000, _FORECAST), ("5G", 2000, _FORECAST), ("5G-CQI", 1000, _FORECAST)],
    "exploring-dsra": [("Feedback", 10_000, {"bonus": (0.25, 0.5, 1.0, 2.0, 4.0)})],
    "multistart-wmmse": [("Cells", 200, {"gap_db": (0.0, 1.5, 3.0, 4.5, 6.0)})],
}


def _common_cases(name: str) -> Iterator[Table]:
    """This agent's are tuned again, and the others' are kept."""
    yield from (case for case in tuned_cases(TUNED_FILE) if case["agent"] != name)
    for short_id, slots, grid in _COMMON[name]:
        env = gym.make(f"OFDMA-SRA-{short_id}-v0")
        constants = climb(grid, _utility(env, slots, functools.partial(_with_constants, name)), diagonally=False)[0]
        yield {"agent": name, "tuned_on": traits_of(simulation_of(env).settings), "constants": constants}


def _as_toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{name} = {json.dumps(one)}" for name, one in value.items()) + " }"
    return json.dumps(value)


if __name__ == "__main__":
    tasks = {"feedback": (feedback.TUNED_FILE, _feedback_cases), "traffic": (traffic.TUNED_FILE, _traffic_cases)}
    tasks["nr"] = nr.TUNED_FILE, _nr_cases
    tasks["cqi"] = cqi.TUNED_FILE, _cqi_cases
    tasks |= {name: (TUNED_FILE, functools.partial(_common_cases, name)) for name in _COMMON}
    task = checks.choice("task", " ".join(sys.argv[1:]), tasks)
    path, cases = tasks[task]
    target = "AGENT" if task in _COMMON else task
    head = f"# Written by python -m ofdma_experiments.tuning {target}\nformat_version = {FORMAT_VERSION}"
    tables = ["\n".join(["[[case]]", *(f"{name} = {_as_toml(one)}" for name, one in case.items())]) for case in cases()]
    write_atomically(path, "\n\n".join([head, *tables]) + "\n")
