import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ofdma_agents import make_agent
from ofdma_agents.solvers import csra, solve_cells
from slots import ONE_CELL_IDS


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"n_user": 4}, "Did you mean 'n_users'"),
        ({"n_users": 0}, "n_users must be a whole number"),
        ({"n_users": 2.0}, "n_users must be a whole number"),
        ({"n_subchannels": 10**9}, "n_subchannels must be a whole number from 1 to 4096"),
        ({"n_subchannels": 4096, "n_users": 1024}, "limit"),
        ({"n_subchannels": 4096, "task": "budget"}, "horizon"),
        ({"n_taps": 65}, "at most n_subchannels"),
        ({"snr_db": float("nan")}, "snr_db must be a number"),
        ({"sharing": "yes"}, "sharing must be true or false"),
        ({"reward": "realised"}, "Did you mean 'realized'"),
        ({"utility": "good"}, "unknown utility"),
        ({"utility": lambda g: g * g}, "concave"),
        ({"utility": "capacity", "reward": "ack"}, "no codewords"),
        ({"mcs": "lte"}, "unknown mcs"),
        ({"mcs": {"a": 1}}, "keys a, b and rate"),
        ({"weights": [1, 2]}, "weights must have shape"),
        ({"task": "fair", "utility": "capacity"}, "own objective"),
        ({"delay_profile": "TDL-D"}, "unknown delay_profile"),
        ({"delay_spread_ns": 100}, "needs a delay_profile"),
        ({"path_gains_db": [0, 0]}, "each of 16 users"),
        ({"path_gains_db": [0] * 16, "cell_radius_m": 100}, "must be None"),
        ({"cell_radius_m": 10}, "at least cell_min_distance_m"),
        ({"csi_delay": 1}, "need speed_kmh"),
        ({"trace_key": "H"}, "no trace"),
        ({"channel": "mine"}, "callable"),
        ({"channel": lambda rng, shape: np.ones(3)}, "shape"),
        ({"channel": lambda rng, shape: np.full(shape, np.nan)}, "NaN"),
    ],
)
def test_a_bad_keyword_names_its_cause(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        gym.make("OFDMA-SRA-v0", **keywords)


@pytest.mark.parametrize(("n_envs", "keywords"), [(10**7, {}), (0, {}), (60_000, {"n_subchannels": 4096})])
def test_too_many_envs_are_refused(n_envs, keywords):
    with pytest.raises(ValueError, match="num_envs"):
        gym.make_vec("OFDMA-SRA-v0", n_envs, **keywords)


@pytest.mark.parametrize(
    "keywords",
    [
        {"n_subchannels": 4096},
        {"n_users": 1024},
        {"mcs": {"a": 1, "b": [2.0**-m for m in range(64)], "rate": list(range(1, 65))}},
    ],
)
def test_each_stated_limit_can_be_reached(keywords):
    env = gym.make("OFDMA-SRA-v0", **keywords)
    observation, _ = env.reset(seed=0)
    slot = env.unwrapped.slot
    reward = env.step(make_agent("dsra", env).predict(observation)[0])[1]
    assert reward * slot.belief.shape[0] == pytest.approx(csra(slot).upper_bound, rel=1e-4)


decibels = st.sampled_from([-100, -30, 0, 50, 100])


@settings(max_examples=150)
@given(
    env_id=st.sampled_from([one for one in ONE_CELL_IDS if "Pricing" not in one]),
    keywords=st.fixed_dictionaries(
        {
            "n_subchannels": st.integers(1, 5),
            "n_users": st.integers(1, 3),
            "horizon": st.integers(1, 3),
            "speed_kmh": st.sampled_from([0, 3, 1e5]),
        },
        optional={
            "snr_db": decibels,
            "pilot_snr_db": st.none() | decibels,
            "n_taps": st.sampled_from([1, 2]),
            "delay_profile": st.sampled_from(["ETU", "tdl-a", {"delays_ns": [0], "powers_db": [0]}]),
            "subchannel_spacing_khz": st.sampled_from([1e-3, 1e6]),
            "cell_radius_m": st.sampled_from([35, 1e7]),
            "shadowing_db": st.sampled_from([0, 30]),
            "csi_delay": st.sampled_from([0, 50]),
            "pilot_period": st.sampled_from([1, 1000]),
            "mcs": st.sampled_from(["nr", "qam"]),
            "reward": st.sampled_from(["realized", "ack"]),
            "sharing": st.booleans(),
            "action_mode": st.just("multidiscrete"),
        },
    ),
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_extreme_settings_give_finite_feasible_steps(env_id, keywords):
    if "Feedback" in env_id and {"pilot_snr_db", "pilot_period"} & keywords.keys():
        keywords = keywords | {"csi_delay": 50}  # no fresher than what the genie sees
    env = gym.make(env_id, **keywords).unwrapped
    observation, _ = env.reset(seed=0)
    agents = make_agent("random", env), make_agent("dsra", env)
    for step in range(keywords["horizon"]):
        action = agents[step % 2].predict(observation)[0]
        slot, allocation = env.slot, env.decode(action)
        assert slot.is_feasible(allocation)
        assert slot.expected_utility(allocation) <= csra(slot).upper_bound
        observation, reward, *_ = env.step(action)
        assert np.isfinite(reward)
        assert observation in env.observation_space


@settings(max_examples=30)
@given(
    keywords=st.fixed_dictionaries(
        {"n_cells": st.integers(1, 3), "n_subchannels": st.integers(1, 3), "n_users": st.integers(1, 2)},
        optional={
            "snr_db": decibels,
            "pilot_snr_db": st.none() | decibels,
            "cell_radius_m": st.sampled_from([1000, 1e7]),
            "shadowing_db": st.sampled_from([0, 30]),
            "mcs": st.sampled_from(["nr", "qam"]),
            "action_mode": st.just("multidiscrete"),
        },
    ),
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_extreme_cells_give_finite_feasible_steps(keywords):
    env = gym.make("OFDMA-SRA-Cells-v0", **keywords).unwrapped
    observation, _ = env.reset(seed=0)
    for agent in ("random", "dsra"):
        action = make_agent(agent, env).predict(observation)[0]
        slot, allocation = env.slot, env.decode(action)
        assert slot.is_feasible(allocation)
        assert slot.expected_utility(allocation) <= solve_cells(slot, max_boxes=20).upper_bound
        observation, reward, *_ = env.step(action)
        assert np.isfinite(reward)
        assert observation in env.observation_space
