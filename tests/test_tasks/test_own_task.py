"""A task or an estimator of a user's own. The manual's example runs in test_docs.py."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from ofdma_agents import RecordRegret, evaluate
from ofdma_gym import RicianBelief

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
    env, twin = gym.make(SMALL, task=task, prize=1), gym.make(SMALL, reward="ack")
    action = np.repeat([0, -1, 1], 6)
    env.reset(seed=0), twin.reset(seed=0)
    assert [env.step(action)[1] for _ in range(9)] == pytest.approx([twin.step(action)[1] * 6 / 2 for _ in range(9)])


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
