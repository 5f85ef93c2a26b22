import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from ofdma_gym import ENV_IDS
from ofdma_gym.envs import OFDMAVectorEnv


def assert_same_trajectories(env_id, mode, steps, **keywords):
    native = gym.make_vec(env_id, 3, autoreset_mode=mode, **keywords)
    singles = gym.make_vec(env_id, 3, vectorization_mode="sync", vector_kwargs={"autoreset_mode": mode}, **keywords)
    assert isinstance(native, OFDMAVectorEnv)
    assert (native.observation_space, native.action_space) == (singles.observation_space, singles.action_space)
    np.testing.assert_equal(native.reset(seed=7), singles.reset(seed=7))
    native.action_space.seed(0)
    for _ in range(steps):
        actions = native.action_space.sample()
        ours, theirs = native.step(actions), singles.step(actions)
        if "final_obs" in theirs[4]:
            np.testing.assert_equal(list(ours[4].pop("final_obs")), list(theirs[4].pop("final_obs")))
        np.testing.assert_equal(ours, theirs)
        if mode is AutoresetMode.DISABLED and (done := ours[2] | ours[3]).any():
            with pytest.raises(gym.error.ResetNeeded):
                native.step(actions)
            np.testing.assert_equal(
                native.reset(options={"reset_mask": done}), singles.reset(options={"reset_mask": done})
            )


@pytest.mark.parametrize("env_id", ENV_IDS)
@pytest.mark.parametrize("mode", list(AutoresetMode))
def test_the_native_env_plays_what_single_envs_play(env_id, mode):
    assert_same_trajectories(env_id, mode, 105, reward="ack" if mode is AutoresetMode.SAME_STEP else "expected")


def test_it_does_so_on_a_trace(tmp_path):
    np.save(tmp_path / "h.npy", np.random.default_rng(0).normal(size=(40, 5, 6)).view(complex))
    assert_same_trajectories(
        "OFDMA-SRA-NR-v0", AutoresetMode.NEXT_STEP, 25, trace=str(tmp_path / "h.npy"), max_episode_steps=10
    )


def test_it_does_so_when_observations_are_written_in_pieces():
    """Two of these observations fill a piece, and each env has its own variances and state."""
    sizes = {"n_subchannels": 512, "n_users": 130, "horizon": 3}
    assert_same_trajectories("OFDMA-SRA-Fair-v0", AutoresetMode.NEXT_STEP, 5, **sizes)


def test_a_partial_reset_is_refused():
    with pytest.raises(ValueError, match="reset together"):
        gym.make_vec("OFDMA-SRA-Small-v0", 2).reset(options={"reset_mask": np.array([True, False])})


def test_standard_wrappers_work():
    wrappers, env = gym.wrappers.vector, gym.make_vec("OFDMA-SRA-Small-v0", 4)
    env = wrappers.ClipAction(
        wrappers.NormalizeReward(wrappers.NormalizeObservation(wrappers.RecordEpisodeStatistics(env)))
    )
    env = wrappers.DictInfoToList(env)
    env.reset(seed=0)
    infos = [env.step(env.action_space.sample())[4][0] for _ in range(100)]
    assert infos[-1]["episode"]["r"] == pytest.approx(sum(info["expected_utility"] for info in infos))
