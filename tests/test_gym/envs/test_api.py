"""Gymnasium's and Stable-Baselines3's rules, and hard use, over every ID."""

import copy
import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as sb3_check_env

from ofdma_gym import ENV_IDS
from slots import ONE_CELL_IDS

pytestmark = pytest.mark.filterwarnings("error")
every_id = pytest.mark.parametrize("env_id", ENV_IDS)


def mean_gain_of(slot):
    return getattr(slot, "belief", slot).mean_gain


def play(env, steps, seed=0):
    """Observations and rewards under seeded random actions, as one array."""
    env.action_space.seed(seed)
    return np.array([np.append(*env.step(env.action_space.sample())[:2]) for _ in range(steps)])


@every_id
@pytest.mark.parametrize("keywords", [{}, {"action_mode": "multidiscrete", "reward": "ack", "sharing": True}])
def test_both_checkers_pass(env_id, keywords):
    keywords = keywords | ({"sharing": False} if env_id not in ONE_CELL_IDS and keywords else {})
    check_env(gym.make(env_id, **keywords).unwrapped, skip_render_check=bool(keywords))
    sb3_check_env(gym.make(env_id, **keywords))


@every_id
def test_an_episode_ends_after_100_slots_or_its_ids_own_horizon(env_id):
    env, length = gym.make(env_id), gym.spec(env_id).kwargs.get("horizon", 100)
    env.reset(seed=0)
    steps = [env.step(env.action_space.sample()) for _ in range(length)]
    is_sequential = env.spec.kwargs.get("task", "cells") != "cells"
    assert [step[2:4] for step in steps] == [(False, False)] * (length - 1) + [(is_sequential, not is_sequential)]
    assert all(step[0] in env.observation_space and np.abs(step[0]).max() < 5 for step in steps)
    if is_sequential:
        with pytest.raises(gym.error.ResetNeeded):
            env.step(env.action_space.sample())


@every_id
def test_copies_continue_identically(env_id):
    env = gym.make(env_id, reward="ack")
    env.reset(seed=1)
    play(env, 7)
    copies = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    expected = play(env, 20), env.reset()[0]
    for other in copies:
        np.testing.assert_equal((play(other, 20), other.reset()[0]), expected)


@every_id
def test_a_seed_fixes_later_episodes_however_long_the_first_was(env_id):
    env, seen = gym.make(env_id), []
    for steps in (0, 30):
        first = np.append(env.reset(seed=5)[0], play(env, 1))
        play(env, steps)
        seen.append(np.append(env.reset()[0], play(env, 1)))
    np.testing.assert_array_equal(*seen)
    assert (first != seen[0]).any()


@every_id
def test_actions_and_rewards_never_shift_the_channel(env_id):
    beliefs = []
    for seed, reward in enumerate(["expected", "realized", "ack"]):
        env = gym.make(env_id, reward=reward)
        env.reset(seed=2)
        play(env, 20, seed)
        beliefs.append(env.unwrapped.simulation.link.fading.state)
    np.testing.assert_equal(beliefs[1:], beliefs[:2])


@every_id
def test_a_kept_observation_never_changes(env_id):
    env = gym.make(env_id)
    kept = [env.reset(seed=0)[0], env.step(env.action_space.sample())[0], mean_gain_of(env.unwrapped.slot)]
    before = copy.deepcopy(kept)
    play(env, 20)
    env.reset()
    np.testing.assert_equal(kept, before)


@every_id
def test_the_spec_survives_json(env_id):
    env = gym.make(env_id, snr_db=3, pilot_snr_db=None)
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    np.testing.assert_array_equal(env.reset(seed=0)[0], again.reset(seed=0)[0])


@every_id
def test_a_bad_action_is_refused_and_changes_nothing(env_id):
    env = gym.make(env_id)
    env.reset(seed=0)
    untouched, good = copy.deepcopy(env), env.action_space.sample()
    for action, cause in [
        (good * np.nan, "NaN"),
        (good + np.inf, "infinity"),
        (good[1:], "shape"),
        (good[None], "shape"),
        ("up", "real"),
    ]:
        with pytest.raises(ValueError, match=cause):
            env.unwrapped.step(action)
    np.testing.assert_equal(
        env.unwrapped.step(np.sign(good, dtype=float) * 1e300), untouched.unwrapped.step(np.sign(good))
    )


def test_importing_is_light_and_needs_no_import_statement():
    code = (
        "import sys, gymnasium; gymnasium.make('ofdma_gym:OFDMA-SRA-v0')\n"
        "import ofdma_agents; print({'torch', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
