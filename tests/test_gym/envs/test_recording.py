"""What a library that records episodes relies on: the spec, and the keys of `info`."""

import copy
import pickle

import gymnasium as gym
import minari
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

from ofdma_agents import RecordRegret
from ofdma_gym.wrappers import ResetInfo

TRAFFIC = "OFDMA-SRA-Traffic-v0"
WAYS = {
    "configure": lambda env, load: env.unwrapped.configure(load=load),
    "options": lambda env, load: env.reset(options={"load": load}),
    "attribute": lambda env, load: env.set_wrapper_attr("load", load),
}


@pytest.mark.parametrize("change", WAYS.values(), ids=WAYS)
def test_the_spec_follows_each_change_through_wrappers_and_copies(change):
    original = gym.wrappers.RecordEpisodeStatistics(gym.make(TRAFFIC, load=0.5))
    first = original.spec
    for env in (copy.deepcopy(original), pickle.loads(pickle.dumps(original))):
        for load in (0.25, np.float32(0.75)):
            change(env, load)
            again = gym.make(EnvSpec.from_json(env.spec.to_json()))
            assert again.unwrapped.load == load and isinstance(again, gym.wrappers.RecordEpisodeStatistics)
            np.testing.assert_equal(again.reset(seed=0), env.reset(seed=0))
    assert original.spec == first and first.kwargs["load"] == 0.5
    assert gym.spec(TRAFFIC).kwargs.get("load") != 0.75


def test_a_vector_envs_spec_takes_only_what_was_applied():
    envs = gym.make_vec("OFDMA-SRA-Small-v0", 2)
    with pytest.warns(UserWarning, match="n_users was not applied"):
        envs.unwrapped.configure(snr_db=3, n_users=7)
    np.testing.assert_equal(gym.make_vec(envs.spec).reset(seed=0), envs.reset(seed=0))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("name", "entry"), [("Fair", "user_goodput"), ("Feedback", "decoded")])
def test_minari_records_infos_and_recovers_the_configured_env(name, entry, tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    inner = gym.make(f"OFDMA-SRA-{name}-v0", info=[entry], max_episode_steps=3)
    inner.reset(options={"snr_db": 3})
    env = minari.DataCollector(ResetInfo(RecordRegret(inner)), record_infos=True)
    env.reset(seed=0)
    infos = [env.step(env.action_space.sample())[4] for _ in range(3)]
    dataset = env.create_dataset("ofdma/infos-v0")
    env.close()
    replay = dataset.recover_environment()
    replay.reset(seed=0)
    np.testing.assert_equal([replay.step(action)[4] for action in dataset[0].actions], infos)
    for key in ("expected_utility", "regret", entry):
        np.testing.assert_equal(dataset[0].infos[key], [0 * infos[0][key], *(info[key] for info in infos)])
