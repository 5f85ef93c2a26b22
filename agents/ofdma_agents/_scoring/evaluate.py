"""Score agents on the same channels."""

import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from ofdma_agents._agent import Agent, Predictor
from ofdma_agents._baselines import EqualPower
from ofdma_agents._batches import checked_threads, simulation_of
from ofdma_agents._names import adopt, make_agent, standard_agents
from ofdma_agents._scoring.bounds import episode_bounds
from ofdma_agents._scoring.rollouts import Tally, play_in_turn, play_together
from ofdma_agents._scoring.scores import Report, score
from ofdma_agents._seeds import Purpose, env_seeds
from ofdma_gym import ENV_IDS, _checks
from ofdma_gym._registry import EPISODE_SLOTS
from ofdma_gym.envs._simulation import Simulation

MAX_SLOTS = 10**7
_LARGEST_BATCH = 50  # episodes
_BATCH_CELLS = 2**22


def make_env(env_id: str, keywords: Mapping[str, Any]) -> gym.Env:
    """`gymnasium.make`, with a ValueError for an unknown ID."""
    return gym.make(known_id(env_id), disable_env_checker=True, **keywords)


def known_id(env_id: str) -> str:
    env_id = env_id.removeprefix("ofdma_gym:")
    return env_id if env_id in gym.registry else _checks.choice("environment ID", env_id, ENV_IDS)


def evaluate(
    env: str | gym.Env = "OFDMA-SRA-v0",
    agents: Any = None,
    *,
    slots: int = 2000,
    seed: int = 0,
    threads: int = 1,
    trust_zip: bool = False,
    progress: Callable[[float], None] | None = None,
    **keywords: Any,
) -> Report:
    """Play every agent on the same evaluation episodes, and compare it with the proven bound.

    Args:
        env: an ID, or a single environment with any wrappers. Of a trace, the test span is used unless another is set.
        agents: one agent, a list, or a dict by name. Each is anything that `make_agent` takes, an object with
            `predict`, or a function of the observation. The default is the environment's oracles and baselines.
        slots: how many to score. A sequential task rounds this up to whole episodes.
        seed: picks the episodes. None of them can occur in training.
        threads: for the bounds and the oracles. No score depends on it.
        trust_zip: allow Stable-Baselines3 .zip files, which can run code when loaded.
        progress: called with the fraction of the work that is done.
        keywords: for `gymnasium.make`, when `env` is an ID.
    """
    checked_threads(threads)
    env = _scoring_env(env, keywords)
    simulation = simulation_of(env)
    lengths = episode_lengths(simulation, slots)
    seeds = env_seeds(Purpose.EVALUATION, seed, len(lengths))
    players = {
        name: make_agent(agent, env, seed=seed, threads=threads, trust_zip=trust_zip)
        if isinstance(agent, str | os.PathLike)
        else adopt(agent, env)
        for name, agent in _by_name(standard_agents(env) if agents is None else agents).items()
    }
    reference = EqualPower(env, threads=threads)
    everyone: list[Predictor] = [*players.values(), reference]
    tallies = [Tally(len(seeds), simulation.layout.n_users) for _ in everyone]
    bounds = np.zeros((2, len(seeds)))
    size = batch_size(simulation)
    for start in range(0, len(seeds), size):
        episodes = slice(start, min(start + size, len(seeds)))
        batch = simulation.resized(episodes.stop - start)
        for i, (agent, tally) in enumerate(zip(everyone, tallies, strict=True)):
            if isinstance(agent, Agent):
                if start == 0:  # compiling is no part of a decision's time
                    batch.reset([np.random.default_rng(one) for one in seeds[episodes]])
                    agent.predict(batch.observe()[:1])
                play_together(agent, batch, seeds[episodes], lengths[episodes], tally, episodes)
            else:
                play_in_turn(agent, env, seeds[episodes], lengths[episodes], tally, episodes)
            if progress:
                progress((start + batch.n_envs * (i + 1) / (len(everyone) + 2)) / len(seeds))
        for perfect_csi in (False, True):
            bounds[int(perfect_csi), episodes] = episode_bounds(batch, seeds[episodes], lengths[episodes], threads, perfect_csi)
    if progress:
        progress(1.0)
    scores = {name: score(tally, tallies[-1], bounds[0], lengths, simulation.layout) for name, tally in zip(players, tallies, strict=False)}
    bound, perfect_csi_bound = (bounds.sum(axis=1) / lengths.sum()).tolist()
    return Report(bound, perfect_csi_bound, scores, int(lengths.sum()), len(lengths))


def episode_lengths(simulation: Simulation, slots: int) -> np.ndarray:
    _checks.integer("slots", slots, 1, MAX_SLOTS)
    length = simulation.layout.horizon if simulation.task.is_sequential else EPISODE_SLOTS
    lengths = np.full(-(-slots // length), length)
    if not simulation.task.is_sequential:
        lengths[-1] -= lengths.sum() - slots
    return lengths


def batch_size(simulation: Simulation) -> int:
    kept_slots = simulation.layout.horizon if simulation.task.is_sequential else 1
    return max(min(_BATCH_CELLS // (simulation.cells_per_env * kept_slots), _LARGEST_BATCH), 1)


def _scoring_env(env: str | gym.Env, keywords: dict[str, Any]) -> gym.Env:
    if isinstance(env, str):
        return make_env(env, keywords | {"trace_span": keywords.get("trace_span") or "test"})
    if not isinstance(env, gym.Env):
        raise ValueError(f"evaluate takes an ID or a single environment, got {type(env).__name__}")
    if keywords:
        raise ValueError(f"{', '.join(keywords)}: an environment's keywords go with an ID, not with one that is made")
    settings = simulation_of(env).settings
    if settings.trace is not None and settings.trace_span is None:
        raise ValueError("this env plays its trace's training span: make it with trace_span='test', or pass its ID")
    return env


def _by_name(agents: Any) -> dict[str, Any]:
    if isinstance(agents, Mapping):
        named = {str(name): agent for name, agent in agents.items()}
    else:
        named = {}
        for agent in agents if isinstance(agents, Iterable) and not isinstance(agents, str) else [agents]:
            if isinstance(agent, str | os.PathLike):
                named[os.fspath(agent)] = agent
                continue
            name = getattr(agent, "__name__", type(agent).__name__)
            named[f"{name} ({len(named) + 1})" if name in named else name] = agent
    if not named:
        raise ValueError("there is no agent to score")
    return named
