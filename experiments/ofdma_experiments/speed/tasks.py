"""Each task's step, its bound, and its learner."""

import time

import gymnasium as gym

from ofdma_agents.base.envs import scoring_env
from ofdma_agents.base.seeds import Purpose
from ofdma_agents.scoring.scorer import Scorer, episode_lengths
from ofdma_agents.storage.remembered import forgetting
from ofdma_experiments.speed.timing import DEFAULT_ID, Row, duration, side_by_side, steps
from ofdma_experiments.training.plan import plan_run

_BOUNDED_SLOTS = {"Traffic": 1000, "XR": 500, "Feedback": 2000, "Cells": 40, "Cells7": 4}
_LEARNERS = (  # an ID, a policy, and how many steps are timed
    (DEFAULT_ID, "priced", 400),
    (DEFAULT_ID, "shared", 20_000),
    ("OFDMA-SRA-Fair-v0", "forecast", 4800),
    ("OFDMA-SRA-Traffic-v0", "queues", 100_000),
    ("OFDMA-SRA-Feedback-v0", "memory", 30_000),
    ("OFDMA-SRA-Cells-v0", "neighbours", 10_000),
)


def stepping(rounds: int) -> list[Row]:
    rows = []
    for name in _BOUNDED_SLOTS:
        env_id = f"OFDMA-SRA-{name}-v0"
        single, vector = side_by_side(rounds, steps(gym.make(env_id), 500), steps(gym.make_vec(env_id, 256), 100))
        rows.append(Row(f"{name}: a step", duration(single), f"{duration(vector)} a slot with 256 envs"))
    return rows


def bounds(rounds: int) -> list[Row]:
    rows = []
    for name, n_slots in _BOUNDED_SLOTS.items():
        env = scoring_env(f"OFDMA-SRA-{name}-v0", {})
        for lengths in (episode_lengths(env, 1), episode_lengths(env, n_slots)):  # the first pass compiles
            with forgetting():
                began = time.perf_counter()
                assert Scorer(env, Purpose.VALIDATION, 0, lengths).bound is not None
                seconds = time.perf_counter() - began
        rows.append(Row(f"{name}: the bound, a slot", duration(seconds / lengths.sum())))
    return rows


def training(rounds: int) -> list[Row]:
    import torch

    from ofdma_agents.sb3.storage.building import build

    torch.set_num_threads(1)
    rows = []
    for env_id, policy, n_steps in _LEARNERS:
        run = plan_run(env_id, {}, policy=policy)
        model = build(run, 0).learn(1)
        began, before = time.perf_counter(), model.num_timesteps
        model.learn(n_steps, reset_num_timesteps=False)
        pace = (model.num_timesteps - before) / (time.perf_counter() - began)
        what = f"training `{policy}` with `{run.algorithm}` on {env_id}"
        rows.append(Row(what, f"{pace:,.0f} steps a second", f"a run has {run.steps:,}"))
    return rows
