"""Each task's step, its bound, and its learner."""

import functools
from typing import Any

import gymnasium as gym
import numpy as np

from ofdma_agents import evaluate
from ofdma_agents.base.envs import scoring_env
from ofdma_agents.base.seeds import Purpose
from ofdma_agents.links.catalogue import oracle_of
from ofdma_agents.scoring.scorer import Scorer, episode_lengths
from ofdma_agents.storage.remembered import forgetting
from ofdma_experiments.speed.rows import Row, alone, beside
from ofdma_experiments.speed.timing import DEFAULT_ID, NR_IDS, Timed, calls, clock, side_by_side, steps
from ofdma_experiments.training.plan import plan_run

_BOUNDED_SLOTS = {"Traffic": 1000, "XR": 500, "Feedback": 2000, "Cells": 40, "Cells7": 2}
_STEPPED = (*_BOUNDED_SLOTS, "5G", "5G-CQI", "5G-XR")
_LEARNERS = (  # an ID, a policy, and how many steps are timed
    (DEFAULT_ID, "priced", 200),
    (DEFAULT_ID, "shared", 10_000),
    ("OFDMA-SRA-Fair-v0", "forecast", 2400),
    ("OFDMA-SRA-Traffic-v0", "queues", 50_000),
    ("OFDMA-SRA-Feedback-v0", "memory", 30_000),
    ("OFDMA-SRA-Cells-v0", "neighbours", 5000),
)


def stepping(rounds: int) -> list[Row]:
    rows = []
    for name in _STEPPED:
        env_id = f"OFDMA-SRA-{name}-v0"
        single, vector = steps(gym.make(env_id), 400), steps(gym.make_vec(env_id, 64), 100)
        one, many = side_by_side(rounds, single, vector)
        rows.append(beside(f"{name}: a step", one, "a slot with 64 envs", many))
    return rows


def proving(n_slots: int, **keywords: Any) -> Timed:
    """Seconds a slot for the NR link's bound, with the fair task's weights for users that have had equal shares."""
    env: Any = gym.make_vec(NR_IDS[0], n_slots, **keywords)
    env.reset(seed=0)
    oracle, slots = oracle_of(env.simulation.link), env.simulation.slots
    weights = 1 / np.log2(1 + env.simulation.link.even_power * slots.model.mean).mean(axis=1)
    whole = calls(functools.partial(oracle.prove, slots), [weights])
    return lambda: whole() / n_slots


def block_bound(rounds: int) -> list[Row]:
    return [alone("the NR link's bound, a slot of 13 × 8", side_by_side(rounds, proving(20))[0], target=0.03)]


def evaluations(rounds: int) -> list[Row]:
    rows = []
    for env_id in NR_IDS:
        with forgetting():
            evaluate(env_id, slots=1, horizon=2)  # which compiles
            rows.append(alone(f"`evaluate` on {env_id}", [calls(evaluate, [env_id])()], target=120.0))
    return rows


def bounds(rounds: int) -> list[Row]:
    rows = []
    for name, n_slots in _BOUNDED_SLOTS.items():
        env = scoring_env(f"OFDMA-SRA-{name}-v0", {})
        for lengths in (episode_lengths(env, 1), episode_lengths(env, n_slots)):  # the first pass compiles
            with forgetting():
                began = clock()
                assert Scorer(env, Purpose.VALIDATION, 0, lengths).bound is not None
                seconds = clock() - began
        rows.append(alone(f"{name}: the bound, a slot", [seconds / lengths.sum()]))
    return rows


def training(rounds: int) -> list[Row]:
    import torch

    from ofdma_agents.sb3.storage.building import build

    torch.set_num_threads(1)
    rows = []
    for env_id, policy, n_steps in _LEARNERS:
        run = plan_run(env_id, {}, policy=policy)
        model = build(run, 0).learn(1)
        began, before = clock(), model.num_timesteps
        model.learn(n_steps, reset_num_timesteps=False)
        pace = (model.num_timesteps - before) / (clock() - began)
        what = f"training `{policy}` with `{run.algorithm}` on {env_id}"
        rows.append(alone(what, [pace], "steps a second")._replace(against=f"a run has {run.steps:,}"))
    return rows
