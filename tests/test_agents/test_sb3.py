from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import A2C, PPO, SAC, TD3
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv

from ofdma_agents import evaluate, make_agent
from ofdma_agents.base.seeds import Purpose
from ofdma_agents.base.shipped import shipped_folder
from ofdma_agents.sb3 import OFDMAVecEnv, PricedPolicy, SharedPolicy
from ofdma_agents.scoring.scorer import Scorer, episode_lengths
from ofdma_agents.storage.runs import read_run
from ofdma_gym import ENV_IDS
from slots import PAPER_IDS

SMALL = "OFDMA-SRA-Small-v0"
PAPER_LINK_IDS = [env_id for env_id in ENV_IDS if "5G" not in env_id]


def scrambled_policy(env):
    torch.manual_seed(0)
    policy = SharedPolicy(env.observation_space, env.action_space, lambda _: 0.0)
    for parameter in policy.parameters():
        parameter.data += 0.1 * torch.randn_like(parameter)
    return policy


def assert_trains(model, steps):
    before = model.policy.parameters_to_vector()
    after = model.learn(steps).policy.parameters_to_vector()
    assert np.isfinite(after).all()
    assert (before != after).any()


@pytest.mark.parametrize(
    ("env_id", "policy"), [*((one, "MlpPolicy") for one in ENV_IDS), *((one, SharedPolicy) for one in PAPER_LINK_IDS)]
)
def test_ppo_trains_on_every_id(env_id, policy):
    assert_trains(PPO(policy, gym.make(env_id), n_steps=104, batch_size=104, n_epochs=1, seed=0), 104)


@pytest.mark.parametrize("policy", [SharedPolicy, PricedPolicy])
def test_a_policy_for_the_papers_link_refuses_another(policy):
    env = gym.make("OFDMA-SRA-5G-v0", task="slot")
    with pytest.raises(ValueError, match="use GridPolicy"):
        policy(env.observation_space, env.action_space, lambda _: 0.0)


@pytest.mark.parametrize(
    ("algorithm", "options"),
    [(A2C, {}), (SAC, {"buffer_size": 99, "learning_starts": 5}), (TD3, {"buffer_size": 99, "learning_starts": 5})],
)
def test_other_stock_algorithms_train_from_the_id(algorithm, options):
    assert_trains(algorithm("MlpPolicy", "OFDMA-SRA-v0", seed=0, **options), 10)


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_the_vec_env_plays_what_sb3s_own_plays(env_id):
    ours, theirs = OFDMAVecEnv(env_id, 2), DummyVecEnv([lambda: Monitor(gym.make(env_id))] * 2)
    assert ours.seed(3) == theirs.seed(3)
    np.testing.assert_array_equal(ours.reset(), theirs.reset())
    for _ in range(103):
        actions = np.array([ours.action_space.sample() for _ in range(2)])
        results = ours.step(actions), theirs.step(actions)
        episodes = [[info.pop("episode", {"r": 0, "l": 0}) for info in result[3]] for result in results]
        np.testing.assert_equal(results[0], results[1])
        assert (episodes[0][1]["r"], episodes[0][1]["l"]) == pytest.approx(
            (episodes[1][1]["r"], episodes[1][1]["l"]), abs=1e-5
        )


@pytest.mark.parametrize("env_id", PAPER_IDS)
def test_the_shared_policy_is_equivariant(env_id):
    env = gym.make(env_id).unwrapped
    env.reset(seed=0)
    observation, policy, layout = (
        env.step(env.action_space.sample())[0],
        scrambled_policy(env),
        env.observation_space.layout,
    )
    rng = np.random.default_rng(0)
    rows, users = rng.permutation(layout.n_subchannels), rng.permutation(layout.n_users)
    gain, variance, weight, state = (block[0] for block in layout.split(observation[None]))
    state = np.append(state[0], state[1:][users]) if layout.task == "fair" else state
    blocks = gain[rows][:, users], variance[rows if len(variance) > 1 else [0]][:, users], weight[users], state
    relabelled = np.concatenate([block.ravel() for block in blocks])
    before, after = (env.decode(policy.predict(one, deterministic=True)[0]) for one in (observation, relabelled))
    np.testing.assert_array_equal(users[after.user[:, 0]], before.user[rows, 0])
    np.testing.assert_array_equal(after.mcs, before.mcs[rows])
    np.testing.assert_allclose(after.power, before.power[rows], rtol=1e-3)


@pytest.mark.parametrize("env_id", PAPER_LINK_IDS)
def test_a_stored_action_has_the_probability_that_it_was_drawn_with(env_id):
    env = OFDMAVecEnv(env_id, 16)
    policy, observations = scrambled_policy(env), torch.tensor(env.reset())
    actions, values, log_probability = policy(observations)
    again = policy.evaluate_actions(observations, actions)
    torch.testing.assert_close(again[:2], (values, log_probability), atol=0.01, rtol=0)


@pytest.mark.parametrize("policy", ["MlpPolicy", SharedPolicy])
def test_a_users_zip_scores_as_the_model_does(tmp_path, policy):
    model = PPO(policy, gym.make(SMALL), n_steps=64, seed=0).learn(64)
    model.save(tmp_path / "model.zip")
    scores = evaluate(
        SMALL, [model, PPO.load(tmp_path / "model.zip"), tmp_path / "model.zip"], slots=20, trust_zip=True
    ).agents
    assert len(scores) == 3
    assert len({score.utility for score in scores.values()}) == 1


FIVE_G_XR = "OFDMA-SRA-5G-XR-v0"
BEHIND = pytest.mark.xfail(
    strict=True, raises=AssertionError, reason="it trails the tuned rules: see docs/benchmark.md"
)


def utilities_of(env_id, *agents, slots=5000):
    env = gym.make(env_id)
    scorer = Scorer(env, Purpose.EVALUATION, 1, episode_lengths(env, 50 if "Cells" in env_id else slots))
    return [scorer.play(make_agent(name, env)).utility for name in agents]


def leads(ours, theirs):
    return (ours - theirs).mean() > 2 * (ours - theirs).std() / np.sqrt(len(ours))


@pytest.mark.parametrize("env_id", [pytest.param(one, marks=[BEHIND] * (one == FIVE_G_XR)) for one in ENV_IDS])
def test_the_shipped_policy_beats_equal_power(env_id):
    if env_id in PAPER_IDS:
        assert evaluate(env_id, "pretrained", slots=400, seed=1).agents["pretrained"].gap_closed > 0.6
    else:  # their bounds take long, so these are held to a strong baseline, on a paired test
        rivals = {"cells": "dsra", "feedback": "olla", "fair": "proportional-fair", "traffic": "m-lwdf"}
        ours, theirs, even = utilities_of(env_id, "pretrained", rivals[gym.spec(env_id).kwargs["task"]], "equal-power")
        assert leads(ours, theirs)
        assert theirs.sum() > even.sum()


def test_the_shipped_policy_for_xr_on_5g_beats_the_textbook_rule():
    ours, edf, srpt = utilities_of(FIVE_G_XR, "pretrained", "textbook-edf", "textbook-srpt")
    assert leads(ours, edf)
    assert ours.sum() > srpt.sum()  # by too little for a paired test on 25 episodes


@pytest.mark.parametrize(
    ("name", "rival"),
    [
        ("", "equal-power"),
        ("Budget-", "dsra"),
        ("Fair-", "proportional-fair"),
        ("Cells-", "dsra"),
        ("Feedback-", "textbook-olla"),
        ("Traffic-", "edf"),
        ("XR-", "textbook-srpt"),
        ("5G-", "textbook-proportional-fair"),
    ],
)
def test_the_agent_grid_is_a_grid_policy_that_has_learned(name, rival):
    env_id = f"OFDMA-SRA-{name}v0"
    assert read_run(shipped_folder(env_id, "grid")).policy == "grid"
    assert leads(*utilities_of(env_id, "grid", rival, slots=1000))


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_a_shipped_run_records_its_command(env_id):
    assert read_run(shipped_folder(env_id)).command.startswith(f"ofdma-gym train {env_id} ")


@pytest.mark.parametrize(("n_subchannels", "n_users"), [(128, 32), (25, 8)])
@pytest.mark.filterwarnings("ignore:pretrained learned on")
def test_the_shipped_weights_run_at_other_sizes(n_subchannels, n_users):
    report = evaluate(agents="pretrained", slots=200, seed=1, n_subchannels=n_subchannels, n_users=n_users)
    assert report.agents["pretrained"].fraction_of_bound > 0.995


def test_shipped_policies_are_small():
    files = shipped_folder(SMALL).parent.glob("*/*")
    assert 0 < sum(path.stat().st_size for path in files) < 2e6


def test_the_shared_policy_uses_neither_the_utility_nor_the_mcs_table():
    (run,) = (Path(__file__).parent.parent / "stored/benchmark-v1/runs").iterdir()
    qam = gym.make(SMALL).unwrapped
    other = gym.make(SMALL, utility="logarithmic", mcs={"a": 50, "b": list(range(15, 0, -1)), "rate": 1})
    observation, _ = qam.reset(seed=0)
    np.testing.assert_array_equal(*(make_agent(run, env).predict(observation)[0] for env in (qam, other)))
    with pytest.raises(ValueError, match="as many MCSs"):
        make_agent(run, gym.make(SMALL, mcs="nr"))
