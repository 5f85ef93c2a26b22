"""Score agents on the same channels."""

import dataclasses
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from ofdma_agents.base.agent import Agent, Predictor
from ofdma_agents.base.envs import is_parallel, scoring_env, simulation_of
from ofdma_agents.base.intervals import estimate
from ofdma_agents.base.probes import wrappers_remember
from ofdma_agents.base.seeds import MAX_SEED, Purpose
from ofdma_agents.base.tally import Ratio
from ofdma_agents.making.names import adopt, make_agent
from ofdma_agents.scoring.scorer import Play, Scorer
from ofdma_agents.scoring.scores import Report, Score, misreading
from ofdma_agents.scoring.stage import Stage
from ofdma_agents.solvers.batches import checked_threads
from ofdma_gym import checks

_WHOLE_EPISODES = (
    "An agent or a wrapper has a memory, so all played whole episodes, and not one slot of each. That makes fewer "
    "drops of the users: raise slots for more."
)
_NO_MEMORY = "It played one slot of each episode. An agent with a memory must return a state from predict, to play on."
_SAMPLED = (
    "The bound and the utility are expectations under the pilots' belief. Sampled rewards tell more of a channel that "
    "has a memory, so a policy that reads them may be paid more than the bound."
)


def evaluate(
    env: str | gym.Env = "OFDMA-SRA-v0",
    agents: Any = None,
    *,
    slots: int | None = None,
    seed: int = 0,
    threads: int = 1,
    trust_zip: bool = False,
    fit_penalty: bool = False,
    progress: Callable[[float], None] | None = None,
    **keywords: Any,
) -> Report:
    """Play every agent on the same evaluation episodes, and compare it with the proven bound.

    Args:
        env: an ID, or with any wrappers a single environment or a `parallel_env`, whose agents each act for one cell.
            Of a trace, the test span is used unless another is set.
        agents: one agent, a list, or a dict by name. Each is anything that `make_agent` takes, an object with
            `predict`, or a function of the observation. The default is the environment's oracles and baselines.
        slots: how many to score: 2000 unless the task has its own default. A sequential task rounds this up to whole
            episodes.
        seed: picks the episodes. None of them can occur in training.
        threads: for the bounds and the oracles. No score depends on it.
        trust_zip: allow Stable-Baselines3 .zip files, which can run code when loaded.
        fit_penalty: where no penalty on foresight is shipped for these keywords, fit one, which takes minutes.
        progress: called with the fraction of the work that is done.
        keywords: for `gymnasium.make`, when `env` is an ID.

    Returns:
        The bounds, and each agent's score. Print it for a table.
    """
    stage = Stage(_checked_env(env, keywords), checked_threads(threads))
    slots = stage.scoring.default_slots if slots is None else slots
    usual, whole = stage.episode_lengths(slots), stage.episode_lengths(slots, has_memory=True)
    checks.integer("seed", seed, 0, MAX_SEED)
    players = {
        name: make_agent(agent, stage.env, seed=seed, threads=threads, trust_zip=trust_zip)
        if isinstance(agent, str | os.PathLike)
        else adopt(agent, stage.env)
        for name, agent in _by_name(stage.scoring.standard_agents() if agents is None else agents).items()
    }
    passes, is_cut = _Passes(len(players) + 3, progress), len(usual) > len(whole)
    lengths = whole if is_cut and wrappers_remember(stage.env) else usual
    scorer = Scorer(stage, Purpose.EVALUATION, seed, lengths)
    plays = _plays(scorer, players, passes)
    if is_cut and lengths is usual and scorer.has_seen_memory:
        lengths, scorer = whole, Scorer(stage, Purpose.EVALUATION, seed, whole)
        plays = _plays(scorer, players, _Passes(len(players), None))
    elif is_cut and lengths is usual:  # a memory that is kept in the agent cannot be seen
        plays |= {
            name: play._replace(notes=(*play.notes, _NO_MEMORY))
            for name, play in plays.items()
            if not isinstance(players[name], Agent)
        }
    scorer.progress = passes.next()
    bound = scorer.bound
    scorer.progress = passes.next()
    perfect_csi_bound = scorer.perfect_csi_bound
    scorer.progress, scorer.fits_penalty = passes.next(), checks.flag("fit_penalty", fit_penalty)
    causal_bounds = scorer.causal_bounds
    scorer.progress = lambda done: None
    scores = {name: with_causal_share(scorer, scorer.score_of(plays[name])) for name in players}
    notes, traces = stage.scoring.notes(), tuple(stage.simulation.traces())
    notes += filter(None, [scorer.causal_note])
    if is_cut and lengths is whole:
        notes.append(_WHOLE_EPISODES)
    on_mean = bound is not None and stage.scoring.holds_on_mean
    is_sampled = stage.simulation.settings.reward != "expected" and not stage.simulation.csi.outcome_delay
    if bound is not None and is_sampled and not on_mean:
        notes.append(_SAMPLED)
    if stage.simulation.settings.trace is not None and (doubt := misreading(bound, perfect_csi_bound)):
        warnings.warn(doubt, stacklevel=2)
        notes.append(doubt)
    causal, interval = estimate(Ratio(causal_bounds, lengths)) if causal_bounds is not None else (None, None)
    report = Report(
        bound, perfect_csi_bound, scores, int(lengths.sum()), len(lengths), scorer.plan, tuple(notes), traces
    )
    if not scorer.charges_foresight:
        causal, interval = bound, None
    return dataclasses.replace(report, causal_bound=causal, causal_interval=interval, holds_on_mean=on_mean)


def with_causal_share(scorer: Scorer, score: Score) -> Score:
    name = "fraction_of_bound" if score.geometric_mean_ratio is None else "geometric_mean_ratio"
    share, interval = getattr(score, name), score.intervals[name]
    if scorer.charges_foresight and scorer.causal_bounds is not None:
        share, interval = scorer.scoring.against_mean_bound(np.array(score.returns), scorer.causal_bounds)
    intervals = score.intervals | {"fraction_of_causal_bound": interval}
    return dataclasses.replace(score, fraction_of_causal_bound=share, intervals=intervals)


class _Passes:
    """Progress through several passes over the episodes."""

    def __init__(self, count: int, progress: Callable[[float], None] | None) -> None:
        self._count, self._begun, self._progress = count, 0, progress or (lambda done: None)

    def next(self) -> Callable[[float], None]:
        self._begun += 1
        return lambda done: self._progress((self._begun - 1 + done) / self._count)


def _plays(scorer: Scorer, players: dict[str, Predictor], passes: _Passes) -> dict[str, Play]:
    """Those who play through the wrappers go first: the bounds and references are for the episodes that they met."""
    plays = {}
    for name in sorted(players, key=lambda name: not scorer.meets_wrappers(players[name])):
        scorer.progress = passes.next()
        plays[name] = scorer.watch(players[name])
    return plays


def _checked_env(env: Any, keywords: dict[str, Any]) -> Any:
    if isinstance(env, str):
        return scoring_env(env, keywords)
    if not isinstance(env, gym.Env) and (not is_parallel(env) or hasattr(env, "agent_iter")):
        raise ValueError(
            f"evaluate takes an ID or a single environment, or a parallel one, got {type(env).__name__}. A model "
            "brings its own VecNormalize along, if it was trained with it or loaded with env=."
        )
    if keywords:
        raise ValueError(f"{', '.join(keywords)}: an environment's keywords go with an ID, not with one that is made")
    simulation = simulation_of(env)
    if simulation.traces() and simulation.settings.trace_span is None:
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
