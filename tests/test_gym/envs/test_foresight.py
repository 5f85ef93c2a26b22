"""A single env works its slots out in blocks, and a vector env one at a time."""

import copy

import gymnasium as gym
import numpy as np
import pytest

import ofdma_gym  # noqa: F401


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"pilot_snr_db": None},
        {"cell_radius_m": 200, "delay_profile": "EVA"},
        {"task": "fair", "reward": "ack"},
        {"speed_kmh": 30},
        {"speed_kmh": 30, "pilot_snr_db": None},
        {"speed_kmh": 30, "task": "traffic", "cell_radius_m": 200, "delay_profile": "EVA", "reward": "realized"},
    ],
)
def test_blocks_change_no_number(keywords):
    single, vector = gym.make("OFDMA-SRA-v0", **keywords), gym.make_vec("OFDMA-SRA-v0", 2, **keywords)
    single.reset(seed=0), vector.reset(seed=0), vector.action_space.seed(0)
    for slot in range(45):
        actions = vector.action_space.sample()
        single = copy.deepcopy(single) if slot == 7 else single
        (observation, reward, *_), (observations, rewards, *_) = single.step(actions[0]), vector.step(actions)
        assert reward == rewards[0]
        np.testing.assert_array_equal(observation, observations[0])
        observation[:] = 0  # it is the caller's own
        np.testing.assert_array_equal(single.unwrapped.simulation.observe()[0], observations[0])
        informed, expected = single.unwrapped.simulation.informed_slots, vector.simulation.informed_slots
        assert (informed is None) == (expected is None)
        if informed is not None:
            np.testing.assert_allclose(informed.mean[0], expected.mean[0], rtol=1e-12)
            np.testing.assert_allclose(informed.variance[0], expected.variance[0], rtol=1e-12)
