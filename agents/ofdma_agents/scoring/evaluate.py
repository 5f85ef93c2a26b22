"""Score agents on the same channels."""

import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import gymnasium as gym

from ofdma_agents.batches import checked_threads
from ofdma_agents.envs import scoring_env, simulation_of
from ofdma_agents.names import adopt, make_agent, standard_agents
from ofdma_agents.scoring.scorer import Scorer, episode_lengths
from ofdma_agents.scoring.scores import Report, Score
from ofdma_agents.seeds import MAX_SEED, Purpose
from ofdma_gym import checks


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
    env = _checked_env(env, keywords)
    lengths = episode_lengths(env, slots)
    checks.integer("seed", seed, 0, MAX_SEED)
    players = {
        name: make_agent(agent, env, seed=seed, threads=threads, trust_zip=trust_zip)
        if isinstance(agent, str | os.PathLike)
        else adopt(agent, env)
        for name, agent in _by_name(standard_agents(env) if agents is None else agents).items()
    }
    scorer = Scorer(env, Purpose.EVALUATION, seed, lengths, threads)
    scores: dict[str, Score] = {}
    for name, agent in players.items():
        if progress:
            progress((len(scores) + 3) / (len(players) + 3))  # the scorer has made three passes of its own
        scores[name] = scorer.score(agent)
    return Report(scorer.bound, scorer.perfect_csi_bound, scores, int(lengths.sum()), len(lengths))


def _checked_env(env: str | gym.Env, keywords: dict[str, Any]) -> gym.Env:
    if isinstance(env, str):
        return scoring_env(env, keywords)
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
