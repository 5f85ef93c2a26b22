"""A task or an estimator of a user's own. The manual's example runs in test_docs.py."""

import dataclasses
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from ofdma_agents import RecordRegret, evaluate
from ofdma_agents.storage.runs import read_run, write_run
from ofdma_gym import RicianBelief
from ofdma_gym.tasks import check_task

SMALL = "OFDMA-SRA-Small-v0"
SOURCE = """
from dataclasses import dataclass
import numpy as np
from ofdma_gym.tasks import Task

class Lottery(Task):
    is_sequential = sees_decoding = True

    @dataclass(frozen=True)
    class Keywords:
        prize: float = 100.0

    def fields(self):
        return {"ticket": ()}

    def reset(self):
        self.ticket = np.array([generator.random() for generator in self.generators])

    def settle(self, outcome):
        reward = self.keywords.prize * outcome.decoded.sum(axis=(1, 2))
        self.reset()
        return reward, reward

    def state(self):
        return {"ticket": self.ticket}

class Careless(Lottery):
    def state(self):
        return {"ticket": self.ticket * np.nan}
"""


@pytest.fixture
def task(cli):
    Path("lottery.py").write_text(SOURCE)
    return "lottery:Lottery"


def test_a_task_has_its_own_stream_and_shifts_no_channel(task):
    envs, plain = gym.make_vec(SMALL, 2, task=task, prize=1), gym.make(SMALL)
    env = gym.make(SMALL, task=task, prize=1)
    for seed in (1, None):
        own, batch = env.reset(seed=seed)[0], envs.reset(seed=seed and 0)[0]
        np.testing.assert_array_equal(own[:-2], plain.reset(seed=seed)[0])
        np.testing.assert_array_equal(own, batch[1])
        assert batch[0, -1] != batch[1, -1]


def test_a_task_sees_which_codewords_were_decoded(task):
    env, replica = gym.make(SMALL, task=task, prize=1), gym.make(SMALL, reward="ack")
    action = np.repeat([0, -1, 1], 6)
    env.reset(seed=0), replica.reset(seed=0)
    assert [env.step(action)[1] for _ in range(9)] == pytest.approx([replica.step(action)[1] * 6 / 2 for _ in range(9)])


def test_a_task_with_no_bound_is_scored_and_trained_without_one(task, cli):
    report = evaluate(SMALL, slots=20, task=task, horizon=10)
    assert report.bound is None and report.agents["dsra"].fraction_of_bound is None and "No bound" in str(report)
    with pytest.raises(ValueError, match="no bound"):
        RecordRegret(gym.make(SMALL, task=task))
    Path("own.toml").write_text(f'task = "{task}"\nprize = 2\nhorizon = 5\n')
    assert cli("train", SMALL, "--config", "own.toml", "--steps", 10, "--hyper", "n_steps=8", "--out", "run")[0] == 0
    assert cli("evaluate", SMALL, "--config", "own.toml", "--agent", "run", "--slots", 5)[0] == 0


def test_a_tasks_mistakes_are_named(task):
    with pytest.raises(ValueError, match=r"'ticket' of lottery:Careless holds NaN"):
        gym.make(SMALL, task="lottery:Careless").reset()
    with pytest.raises(TypeError, match=r"unexpected keyword argument 'price'.*Did you mean 'prize'"):
        gym.make(SMALL, task=task, price=3)


class CountsLosses:
    def __init__(self):
        self.lost = 0

    def __call__(self, rng, h):
        return RicianBelief(np.full(h.shape, 1 / (1 + self.lost)), 1.0)

    def tell(self, allocation, decoded):
        self.lost += (~decoded[allocation.share > 0]).sum()


def test_an_estimator_is_told_what_was_played_and_then_nothing_bounds_it():
    env = gym.make(SMALL, estimator=CountsLosses(), snr_db=-60)
    env.reset(seed=0)
    env.step(np.repeat([0, 1, 1], 6))
    assert env.unwrapped.slot.belief.mean_gain[0, 0] == pytest.approx(1 / 7)
    assert evaluate(env, "dsra", slots=2).bound is None


FAULTS = """
import itertools
import numpy as np
from ofdma_agents import Scoring
from lottery import Lottery

class Unseeded(Lottery):
    def reset(self):
        self.ticket = np.random.default_rng().random(self.n_envs)

class Mixed(Lottery):
    def state(self):
        return {"ticket": self.ticket * 0 + self.ticket.mean()}

class Unpicklable(Lottery):
    def reset(self):
        super().reset()
        self.hook = lambda: None

class Overfull(Lottery):
    def gauges(self, index):
        return {"tank": 2.0}

class Rewriting(Lottery):
    def reset(self):
        super().reset()
        self.script = self.ticket

class Boastful(Lottery):
    class scoring(Scoring):
        def bound(self, slots, n_slots, index, script):
            return 1.0
"""


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("Unseeded", "one seed in two ways"),
        ("Mixed", "depends on the others"),
        ("Unpicklable", "cannot be pickled"),
        ("Overfull", "gauge"),
        ("Rewriting", "changed its script"),
        ("Boastful", "passed its bound"),
    ],
)
def test_check_task_names_each_fault(task, name, cause):
    check_task(task, horizon=5)
    Path("faults.py").write_text(FAULTS)
    with pytest.raises(ValueError, match=cause):
        check_task(f"faults:{name}", horizon=5)


@pytest.fixture
def freshness(cli):
    """The manual's example."""
    page = (Path(__file__).parents[2] / "docs/own-task.md").read_text()
    Path("aoi.py").write_text(page.split('"""')[1])
    sys.modules.pop("aoi", None)
    gym.registry.pop("Freshness-v0", None)
    yield "aoi:Freshness-v0"
    del sys.modules["aoi"], gym.registry["Freshness-v0"]


@pytest.mark.parametrize("keywords", [{}, {"csi": "acks", "speed_kmh": 5}, {"n_cells": 3, "n_subchannels": 2}])
def test_a_task_brings_its_bound_baselines_and_metrics_to_any_link_and_csi(freshness, keywords):
    report = evaluate(freshness, slots=12, horizon=12, size=6, **keywords)
    own, greedy = report.agents["oldest-first"], report.agents["dsra"]
    assert report.bound >= own.utility > report.agents["random"].utility and own.regret >= 0
    assert own.figures["peak_age"] < greedy.figures["peak_age"]


def test_the_bound_on_the_age_is_close_where_one_user_is_served_in_full(freshness):
    keywords = {"n_users": 1, "n_subchannels": 1, "snr_db": 100, "pilot_snr_db": None, "horizon": 11}
    report = evaluate(freshness, "oldest-first", slots=11, size=4 * 16 - 1e-3, **keywords)  # an update every 4 slots
    assert report.agents["oldest-first"].utility == pytest.approx(-18 / 11)
    assert -18 / 11 < report.bound < -13 / 11


def test_the_command_line_takes_an_id_of_ones_own_and_resumes_it_only_by_consent(freshness, cli):
    status, _, error = cli("train", freshness, "--set", "size=9", "--steps", 8, "--hyper", "n_steps=8", "--out", "run")
    assert status == 0, error
    assert (
        cli("evaluate", freshness, "--set", "size=9", "--agent", "run", "--agent", "oldest-first", "--slots", 5)[0] == 0
    )
    write_run(Path("run"), dataclasses.replace(read_run(Path("run")), cpu_seconds=None))
    assert "would import aoi:Freshness-v0" in cli("train", "--resume", "--out", "run")[2]
    assert "Did you mean 'Freshness-v0'" in cli("evaluate", "aoi:Fresh-v0")[2]
