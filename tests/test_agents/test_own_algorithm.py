"""The parts that a user's own algorithm is built with."""

import gymnasium as gym
import numpy as np
import onnxruntime
import pytest
import torch
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from ofdma_agents import RecordRegret, allocate, evaluate, make_agent
from ofdma_agents.sb3 import OFDMAVecEnv, SharedPolicy, SubchannelVecEnv, as_module, load_model
from ofdma_agents.solvers import csra, dsra
from ofdma_agents.wrappers import SubchannelVectorEnv, WeightActions
from ofdma_gym import ENV_IDS, RicianBelief, Slot
from ofdma_gym.utilities import Goodput
from ofdma_gym.wrappers import StructuredAction, StructuredObservation
from slots import ONE_CELL_IDS, paper_slot

SMALL, BUDGET, FAIR = "OFDMA-SRA-Small-v0", "OFDMA-SRA-Budget-v0", "OFDMA-SRA-Fair-v0"


@pytest.mark.parametrize("env_id", ONE_CELL_IDS)
@pytest.mark.parametrize("actions", ["box", "multidiscrete", "discrete"])
def test_subchannels_share_out_the_reward_of_the_slot_that_their_agent_would_play(env_id, actions):
    envs, whole = SubchannelVectorEnv(env_id, 2, actions), gym.make_vec(env_id, 2)
    (seen, _), (observations, _) = envs.reset(seed=0), whole.reset(seed=0)
    envs.action_space.seed(0)
    for _ in range(4):
        assert seen in envs.observation_space
        chosen, given = envs.action_space.sample(), []
        action = envs.as_agent(lambda inputs: given.append(inputs) or chosen).predict(observations)[0]  # noqa: B023
        np.testing.assert_array_equal(given[0], seen)
        (seen, shares, *_), (observations, rewards, *_) = envs.step(chosen), whole.step(action)
        np.testing.assert_allclose(shares.reshape(2, -1).mean(axis=1), rewards, atol=1e-12)


def test_a_subchannels_share_moves_as_the_slots_reward_does():
    """Against a finite difference: one subchannel asks for more power, and the others give it up."""
    results = []
    for level in (0.0, 1e-3):
        envs, actions = SubchannelVectorEnv("OFDMA-SRA-LowSNR-v0", 1, "box"), np.tile([-1.0, -1.0, 0.0], (64, 1))
        envs.reset(seed=0)
        actions[5, 2] = level
        results.append(envs.step(actions)[1])
    change = results[1] - results[0]
    assert change[5] == pytest.approx(change.sum(), rel=0.1)


@pytest.mark.parametrize("keywords", [{"weights": [1, 1, 1, 2]}, {"path_gains_db": [0, 0, 0, 3]}, {"task": "fair"}])
def test_users_that_differ_are_all_offered(keywords):
    assert SubchannelVectorEnv(SMALL).single_action_space.nvec[0] == 2
    envs = SubchannelVectorEnv(SMALL, **keywords)
    assert envs.single_action_space.nvec[0] == 4
    envs.reset(seed=0)
    seen = envs.step(np.tile([0, 0, 4], (6, 1)))[0]
    if "weights" in keywords:
        assert np.sort(seen[:, 8:12]) == pytest.approx(np.tile(np.log([0.5, 0.5, 0.5, 1]), (6, 1)))


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_subchannels_end_and_restart_together(mode):
    envs = SubchannelVectorEnv(SMALL, 2, max_episode_steps=2, autoreset_mode=mode)
    envs = gym.wrappers.vector.RecordEpisodeStatistics(envs) if mode == "NextStep" else envs
    envs.reset(seed=0)
    steps = [envs.step(envs.action_space.sample()) for _ in range(3)]
    assert [step[3].sum() for step in steps] == [0, 12, 0]
    assert (not steps[2][1].any()) if mode == "NextStep" else steps[1][4]["final_obs"][11].shape == (7,)


def test_stock_ppo_learns_the_papers_setting_through_subchannels():
    envs = SubchannelVecEnv("OFDMA-SRA-v0", 8)
    model = PPO("MlpPolicy", envs, gamma=0, n_steps=8, batch_size=512, n_epochs=4, learning_rate=3e-3, seed=0)
    report = evaluate(agents={"mine": envs.as_agent(model.learn(120_000))}, slots=200)
    assert report.agents["mine"].fraction_of_bound > 0.98
    assert "more than the slot's one reward" in " ".join(str(report).split())


@pytest.mark.parametrize(("algorithm", "actions"), [(DQN, "discrete"), (SAC, "box"), (PPO, "multidiscrete")])
def test_a_subchannel_model_scores_alike_in_every_form_and_at_other_sizes(tmp_path, algorithm, actions):
    envs = SubchannelVecEnv(SMALL, 2, actions)
    options = {"n_steps": 16, "batch_size": 96} if algorithm is PPO else {"buffer_size": 1200}
    model = algorithm("MlpPolicy", envs, seed=0, **options).learn(150)
    model.save(tmp_path / "model.zip")
    forms = [model, envs.as_agent(model), tmp_path / "model.zip"]
    scores = evaluate(SMALL, forms, slots=20, trust_zip=True, n_subchannels=9, n_users=5).agents.values()
    assert len({score.utility for score in scores}) == 1 and all(score.notes for score in scores)
    with pytest.raises(ValueError, match="15 MCSs"):
        evaluate(SMALL, model, mcs="nr")


def test_a_subchannel_model_brings_its_normalisation():
    envs = VecNormalize(SubchannelVecEnv(SMALL, 2))
    model = PPO("MlpPolicy", envs, n_steps=16, batch_size=96, seed=0).learn(200)
    own = envs.venv.as_agent(lambda seen: model.predict(envs.normalize_obs(seen), deterministic=True)[0])
    assert len({score.utility for score in evaluate(SMALL, [model, own], slots=20).agents.values()}) == 1


def test_weights_go_to_dsra_and_the_score_says_so():
    env, entries = WeightActions(gym.make(SMALL)), np.array([0.2, -0.3, 0, 0.1])
    env.reset(seed=0)
    slot = env.unwrapped.slot
    weighted = dsra(Slot(slot.belief, slot.power, utility=Goodput(np.exp(3 * entries)))).allocation
    assert env.step(entries)[1] == pytest.approx(slot.expected_utility(weighted) / 6, rel=1e-5)
    report = evaluate(env, {"flat": lambda observation: np.zeros(4), "dsra": "dsra"}, slots=20)
    assert report.agents["flat"].utility == pytest.approx(report.agents["dsra"].utility)
    assert "A solver makes its allocations" in report.agents["flat"].notes[0]


@pytest.mark.parametrize(("entry", "fraction"), [(-1, 0), (0, 0.01), (1, 21.09 / (21.09 + 99))])
def test_the_last_weight_sets_the_spending(entry, fraction):
    env = WeightActions(gym.make(BUDGET))
    env.reset(seed=0)
    assert 1 - env.step([0, 0, entry])[0][-1] == pytest.approx(fraction, abs=1e-4)


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_observations_split_and_build_in_batches(env_id):
    env, envs = StructuredObservation(gym.make(env_id)), gym.make_vec(env_id, 3)
    parts, observations = env.reset(seed=0)[0], envs.reset(seed=0)[0]
    assert parts in env.observation_space
    np.testing.assert_equal({name: part[0] for name, part in envs.split_observation(observations).items()}, parts)
    np.testing.assert_array_equal(envs.build_observation(envs.split_observation(observations)), observations)
    actions = envs.action_space.sample()
    once, twice = envs.decode(actions), envs.decode(envs.encode(envs.decode(actions)))
    first, second = (np.argsort(one.share, axis=-1) for one in (once, twice))  # shared parts may change places
    for name in ("user", "mcs", "share", "power"):
        before = np.take_along_axis(getattr(once, name), first, axis=-1)
        np.testing.assert_allclose(np.take_along_axis(getattr(twice, name), second, axis=-1), before, 1e-3, 1e-6)


def test_a_structured_action_is_the_allocation_and_a_function_gets_its_dict_whole():
    env = StructuredAction(StructuredObservation(gym.make(SMALL)))
    gain = env.reset(seed=0)[0]["gain"]
    assert 10 ** (2 * gain) / 10 == pytest.approx(env.unwrapped.slot.belief.mean_gain, rel=1e-5)
    action = {"user": np.arange(6) % 4, "mcs": np.arange(6), "power": np.arange(1, 7) / 6}
    allocation = env.unwrapped.decode(env.action(action))
    assert (allocation.user[:, 0].tolist(), allocation.mcs[:, 0].tolist()) == ([0, 1, 2, 3, 0, 1], list(range(6)))
    assert allocation.power[:, 0] == pytest.approx(np.arange(1, 7) * 60 / 21, rel=1e-5)
    stacked, seen = gym.wrappers.FrameStackObservation(gym.make(SMALL), 3), []
    evaluate(stacked, lambda observation: seen.append(observation.shape) or np.zeros(18), slots=1)
    assert seen == [(3, 32)]


def test_info_carries_only_what_is_asked_for():
    plain, env = gym.make(SMALL), gym.make(SMALL, info=["user_goodput", "subchannel_utility"])
    action = env.action_space.sample()
    for one in (plain, env):
        one.reset(seed=0)
    by_user = env.unwrapped.slot.utility_by_user(env.unwrapped.decode(action)) / 6
    _, reward, *_, info = env.step(action)
    assert info["user_goodput"] == pytest.approx(by_user) and info["subchannel_utility"].mean() == pytest.approx(reward)
    assert list(plain.step(action)[4]) == ["expected_utility"]


def test_a_curriculum_takes_effect_from_the_next_episode_and_the_oracle_and_the_regret_follow():
    env = RecordRegret(gym.make(SMALL))
    oracle = make_agent("dsra", env)
    observation, _ = env.reset(seed=0, options={"snr_db": -10})
    np.testing.assert_array_equal(observation, gym.make(SMALL, snr_db=-10).reset(seed=0)[0])
    env.set_wrapper_attr("snr_db", 20)
    bound = csra(env.unwrapped.slot).upper_bound / 6
    _, reward, *_, info = env.step(oracle.predict(observation)[0])
    assert env.unwrapped.slot.power == pytest.approx(0.6) and reward + info["regret"] == pytest.approx(bound)
    assert info["regret"] < 1e-3 * bound
    env.reset()
    assert env.unwrapped.slot.power == pytest.approx(600)
    with pytest.warns(UserWarning, match="n_users was not applied.*make a new env"):
        env.reset(options={"n_users": 9})


@pytest.mark.parametrize(
    "make", [OFDMAVecEnv, SubchannelVecEnv, lambda env_id, n: DummyVecEnv([lambda: gym.make(env_id).unwrapped] * n)]
)
def test_set_attr_is_a_curriculum_too(make):
    envs = make(SMALL, 2)
    envs.set_attr("snr_db", 0)
    envs.reset()
    assert envs.get_attr("slot", [1])[0].power == pytest.approx(6)


def test_each_env_of_a_batch_gets_its_own_part():
    ours, theirs = OFDMAVecEnv(BUDGET, 3), DummyVecEnv([lambda: gym.make(BUDGET).unwrapped] * 3)
    actions = np.array([ours.action_space.sample() for _ in range(3)])
    for envs in (ours, theirs):
        envs.seed(0)
        envs.reset()
        envs.step(actions)
    assert [one.power for one in ours.get_attr("slot")] == [one.power for one in theirs.get_attr("slot")]
    assert ours.get_attr("action_space") == theirs.get_attr("action_space")
    decoded = [envs.env_method("decode", actions[0], indices=[2, 1]) for envs in (ours, theirs)]
    np.testing.assert_equal(*([vars(one) for one in both] for both in decoded))


def test_the_shared_policy_warns_of_what_it_cannot_use_and_has_a_distribution():
    envs = OFDMAVecEnv(SMALL, 4)
    with pytest.warns(UserWarning, match="net_arch, log_std_init is not used"):
        policy = PPO(SharedPolicy, envs, policy_kwargs={"net_arch": [8], "log_std_init": -1}).policy
    observations = torch.as_tensor(envs.reset())
    distribution = policy.get_distribution(observations)
    actions, _, log_probability = policy(observations)
    torch.testing.assert_close(distribution.log_prob(actions), log_probability, atol=0.01, rtol=0)
    torch.testing.assert_close(distribution.mode(), policy(observations, deterministic=True)[0])


def test_any_agent_allocates_a_slot_of_ones_own():
    slot = paper_slot(np.random.default_rng(0), shape=(20, 5), power=200.0)
    best = dsra(slot).utility
    assert slot.expected_utility(allocate("dsra", slot)) == pytest.approx(best, rel=1e-6)
    assert slot.expected_utility(allocate("csra", slot)) == pytest.approx(csra(slot).utility, rel=1e-6)
    learned = allocate("pretrained", slot)
    assert slot.is_feasible(learned) and 0.99 * best < slot.expected_utility(learned) <= best * 1.001
    uneven = Slot(RicianBelief(slot.belief.mean_gain, np.linspace(0.1, 0.4, 100).reshape(20, 5)), 200.0)
    assert uneven.expected_utility(allocate("dsra", uneven)) == pytest.approx(dsra(uneven).utility, rel=1e-6)
    assert allocate(lambda observation: np.zeros(60), slot).user[:, 0].tolist() == [2] * 20
    with pytest.raises(ValueError, match="more than one slot's belief"):
        allocate("gradient-dsra", slot, FAIR)


@pytest.mark.parametrize("env_id", [SMALL, "OFDMA-SRA-Traffic-v0", "OFDMA-SRA-Feedback-v0", "OFDMA-SRA-Cells-v0"])
def test_a_shipped_policy_is_a_model_to_fine_tune_and_to_save(tmp_path, env_id):
    model, env = load_model("pretrained", env_id, n_envs=4), gym.make(env_id)
    observation, _ = env.reset(seed=0)
    shipped = make_agent("pretrained", env).predict(observation)[0]
    np.testing.assert_allclose(model.predict(observation, deterministic=True)[0], shipped, atol=1e-6)
    before = model.policy.parameters_to_vector()
    assert (model.learn(16).policy.parameters_to_vector() != before).any()
    model.save(tmp_path / "model.zip")
    forms = [model, type(model).load(tmp_path / "model.zip"), tmp_path / "model.zip"]
    actions = [make_agent(one, env, trust_zip=True) if one is forms[2] else one for one in forms]
    np.testing.assert_allclose(*(one.predict(observation, deterministic=True)[0] for one in actions[::2]))
    np.testing.assert_allclose(*(one.predict(observation, deterministic=True)[0] for one in actions[:2]))


@pytest.mark.parametrize(
    "env_id", [BUDGET, "OFDMA-SRA-Traffic-v0", "OFDMA-SRA-Feedback-v0", "OFDMA-SRA-Cells-v0", "stock"]
)
@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_policy_exports_with_a_free_batch_size(tmp_path, env_id):
    envs = gym.make_vec(SMALL if env_id == "stock" else env_id, 5)
    agent = PPO("MlpPolicy", gym.make(SMALL), seed=0) if env_id == "stock" else make_agent("pretrained", envs)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    observations = [envs.step(envs.action_space.sample())[0] for _ in range(8)][-1]
    expected, batch = agent.predict(observations, deterministic=True)[0], torch.as_tensor(observations)
    program = torch.export.export(as_module(agent), (batch[:2],), dynamic_shapes=({0: torch.export.Dim.DYNAMIC},))
    np.testing.assert_allclose(program.module()(batch).detach(), expected, atol=1e-5)
    torch.onnx.export(program, (), tmp_path / "policy.onnx", verbose=False)
    session = onnxruntime.InferenceSession(tmp_path / "policy.onnx")
    for rows in (5, 1):
        (actions,) = session.run(None, {session.get_inputs()[0].name: observations[:rows]})
        np.testing.assert_allclose(actions, expected[:rows], atol=1e-3)
