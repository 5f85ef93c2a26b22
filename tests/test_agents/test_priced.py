"""The priced policy, its algorithm, and the generalist."""

import warnings

import gymnasium as gym
import numpy as np
import pytest
import torch
from scipy.optimize import minimize_scalar

from ofdma_agents import allocate, evaluate, make_agent
from ofdma_agents.sb3 import OFDMAVecEnv, PricedPolicy, Relabel, as_module, load_model
from ofdma_agents.sb3.algorithms.relabel import lessons_from
from ofdma_agents.sb3.algorithms.replay import Replay
from ofdma_agents.sb3.envs.varied import VariedVecEnv
from ofdma_agents.sb3.policies.priced import Trial, told_of
from ofdma_agents.solvers import dsra
from ofdma_experiments.training.plan import plan_run
from ofdma_gym import MCSTable, RicianBelief, Slot

SMALL, FAIR = "OFDMA-SRA-Small-v0", "OFDMA-SRA-Fair-v0"


def lesson_of(log_a, received, bargain, peak=3.0):
    """For goodput at a known gain."""
    error = min(np.exp(log_a - received), 1.0)
    utility, slope = peak * (1 - error), peak * error * received * (error < 1)
    played = (torch.tensor([[one]]).float() for one in (bargain, np.log(peak), received))
    trial = Trial(None, torch.zeros(1, 1, 1), *played, is_used=torch.tensor([[True]]))
    return lessons_from(trial, torch.tensor([[utility]]).float(), torch.tensor([[slope]]).float())


@pytest.mark.parametrize(("log_a", "received", "bargain"), [(0, 0.3, 0.1), (0, 2.5, 3.0), (8, 12.0, 3.5)])
def test_a_lesson_is_the_best_power_and_surplus_at_its_price(log_a, received, bargain):
    lesson = lesson_of(log_a, received, bargain)
    price = np.exp(-lesson.bargain.item())
    best = minimize_scalar(lambda x: np.exp(log_a - x) - 1 + price * x, bounds=(log_a, 40), options={"xatol": 1e-9})
    assert lesson.side == 0
    assert (lesson.level.expm1().item(), lesson.surplus.item()) == pytest.approx((best.x, -best.fun), rel=1e-4)


def test_a_power_that_is_far_off_teaches_only_which_way_to_go():
    starved, lavish = lesson_of(8, 5.0, 4.0), lesson_of(0, 9.0, 1.0)
    assert (starved.side, lavish.side) == (1, -1)
    assert starved.level.expm1() > 5 and lavish.level.expm1() < 9


def test_the_replay_keeps_the_latest_rows():
    replay = Replay(4)
    for rows in ([0, 1, 2], [3, 4, 5]):
        replay.add([torch.tensor(rows), -torch.tensor(rows)])
    first, second = replay.sample(200)
    assert set(first.tolist()) == {2, 3, 4, 5} and (first == -second).all()


def test_it_learns_a_setting_that_no_id_has_and_saves(tmp_path):
    keywords = {"snr_db": -10, "n_subchannels": 16}
    model = Relabel(PricedPolicy, OFDMAVecEnv(SMALL, 8, **keywords), lambda left: 1e-2 * max(left, 0), seed=0)
    model.learn(1200).save(tmp_path / "model.zip")
    agents = {"live": model, "zip": tmp_path / "model.zip", "loaded": Relabel.load(tmp_path / "model.zip")}
    scores = evaluate(SMALL, agents, slots=20, max_episode_steps=2, trust_zip=True, **keywords).agents
    assert scores["live"].gap_closed > 0.9
    assert [score.utility for score in scores.values()] == pytest.approx([scores["live"].utility] * 3, rel=1e-5)


def test_it_learns_codes_that_an_even_split_would_starve():
    keywords = {"mcs": "nr", "snr_db": -12, "pilot_snr_db": 0, "n_subchannels": 48}
    model = Relabel(PricedPolicy, OFDMAVecEnv(SMALL, 8, **keywords), lambda left: 1e-2 * max(left, 0), seed=0)
    report = evaluate(SMALL, {"mine": model.learn(1200)}, slots=20, max_episode_steps=2, **keywords)
    assert report.agents["mine"].fraction_of_bound > 0.9


def test_it_refuses_a_reward_that_it_would_not_learn_from():
    with pytest.raises(ValueError, match="--policy shared"):
        Relabel(PricedPolicy, OFDMAVecEnv(SMALL, 2, reward="ack")).learn(2)


@pytest.mark.parametrize(
    ("env_id", "options", "learner"),
    [
        (SMALL, {}, "priced relabel"),
        (SMALL, {"overrides": {"learning_rate": 1e-3}}, "priced relabel"),
        (SMALL, {"policy": "shared"}, "shared ppo"),
        (SMALL, {"algorithm": "a2c"}, "shared a2c"),
        (SMALL, {"algorithm": "sac"}, "mlp sac"),
        (SMALL, {"overrides": {"n_epochs": 2}}, "shared ppo"),
        (SMALL, {"keywords": {"reward": "ack"}}, "shared ppo"),
        (SMALL, {"keywords": {"action_mode": "multidiscrete"}}, "mlp ppo"),
        (SMALL, {"through": "subchannels"}, "mlp ppo"),
        (FAIR, {}, "forecast relabel"),
        (FAIR, {"algorithm": "ppo"}, "shared ppo"),
    ],
)
def test_options_choose_a_learner_that_suits_them(env_id, options, learner):
    run = plan_run(env_id, **{"keywords": {}, **options})
    assert f"{run.policy} {run.algorithm}" == learner


def test_a_long_run_has_more_envs():
    assert [plan_run(SMALL, {}, steps=steps).hyperparameters["n_envs"] for steps in (None, 40_000)] == [8, 40]


def test_the_fair_policy_is_ahead_of_the_gradient_rule():
    report = evaluate(FAIR, ["pretrained", "gradient-dsra"], slots=800, seed=1)
    assert report.difference("pretrained", "gradient-dsra")[1][0] > 0


@pytest.mark.parametrize(
    "keywords",
    [
        {"snr_db": -12, "n_subchannels": 20},
        {"weights": [1, 2, 1, 2], "snr_db": 25},
        {"mcs": "nr", "n_subchannels": 20},
        {"utility": "capacity", "snr_db": -3, "sharing": True},
        {"mcs": {"a": 1, "b": [[0.5, 0.1], [0.6, 0.2], [1, 0.1], [0.3, 0.05]], "rate": [2, 4]}},
        {"mcs": {"a": 0.2, "b": [0.5, 0.1, 0.024], "rate": [2, 4, 6]}, "snr_db": -5},
        {"weights": np.random.default_rng(0).uniform(0.8, 1.2, (6, 4, 15))},
    ],
)
def test_the_generalist_is_near_the_bound_in_other_settings(keywords):
    report = evaluate(SMALL, "generalist", slots=20, seed=1, max_episode_steps=2, **keywords)
    assert report.agents["generalist"].fraction_of_bound > 0.99


def test_it_serves_only_a_few_of_many_like_subchannels_that_it_cannot_all_afford():
    slot = Slot(RicianBelief(np.ones((64, 1)), 0.1), 8.0, MCSTable.nr())
    assert slot.expected_utility(allocate("generalist", slot)) > 0.9 * dsra(slot).upper_bound


@pytest.mark.parametrize("keywords", [{"snr_db": 100}, {"snr_db": -100}, {"weights": [0, 0, 0, 0]}, {"n_users": 1}])
def test_its_actions_are_finite_at_the_extremes(keywords):
    env = gym.make(SMALL, **keywords)
    assert env.action_space.contains(make_agent("generalist", env).predict(env.reset(seed=0)[0])[0])


def test_it_follows_a_curriculum_and_a_slot_of_ones_own():
    env = gym.make("OFDMA-SRA-v0", n_users=4).unwrapped
    agent = make_agent("generalist", env)
    action = agent.predict(env.reset(seed=0, options={"mcs": "nr"})[0])[0]
    assert env.slot.expected_utility(env.decode(action)) > 0.99 * dsra(env.slot).utility
    slot = Slot(RicianBelief(np.random.default_rng(0).exponential(size=(20, 3)), 0.1), 40.0, MCSTable.qam(4))
    assert slot.expected_utility(allocate("generalist", slot)) > 0.99 * dsra(slot).utility


def test_it_acts_with_no_kernel_of_the_env_or_the_solvers():
    """An exported graph can hold only torch's own operations."""
    envs = gym.make_vec(SMALL, 5)
    agent, batch = make_agent("pretrained", envs), torch.as_tensor(envs.reset(seed=0)[0])
    program = torch.export.export(as_module(agent), (batch[:2],), dynamic_shapes=({0: torch.export.Dim.DYNAMIC},))
    np.testing.assert_allclose(program.module()(batch).detach(), agent.predict(batch.numpy())[0], atol=1e-3)


def test_the_generalist_refuses_what_it_cannot_be_told():
    with pytest.raises(ValueError, match="utility function of your own"):
        make_agent("generalist", gym.make(SMALL, utility=np.log1p))
    with pytest.raises(ValueError, match="for the slot task"):
        make_agent("generalist", gym.make(FAIR))
    with pytest.raises(ValueError, match="random snr_db"):
        VariedVecEnv(SMALL, 2, snr_db=0)


def test_the_generalist_is_fine_tuned_in_one_setting():
    model = load_model("generalist", SMALL, keywords={"snr_db": 3}).learn(4)
    assert model.env.get_attr("snr_db") == [3, 3]


def test_the_generalists_settings_vary_and_follow_the_seed():
    def snrs(seed):
        envs = VariedVecEnv(SMALL, 2, max_episode_steps=1)
        envs.seed(seed)
        envs.reset()
        return [(envs.step(np.zeros((2, 18))), envs.get_attr("snr_db")[0])[1] for _ in range(3)]

    assert snrs(0) == snrs(0) and len({*snrs(0), *snrs(5)}) == 6


def test_pretrained_points_to_the_generalist_away_from_its_keywords():
    with pytest.warns(UserWarning, match="your snr_db. The agent generalist"):
        make_agent("pretrained", gym.make(SMALL, snr_db=0))
    with warnings.catch_warnings(action="error"):
        make_agent("pretrained", gym.make("OFDMA-SRA-Pricing-v0", snr_db=0, reward="realized", trace_span="test"))


@pytest.mark.parametrize(
    ("name", "env_id", "keywords"),
    [
        ("pretrained", "OFDMA-SRA-v0", {}),
        ("pretrained", "OFDMA-SRA-LowSNR-v0", {}),
        ("pretrained", "OFDMA-SRA-Shared-v0", {}),
        ("pretrained", "OFDMA-SRA-Pricing-v0", {}),
        ("pretrained", FAIR, {}),
        ("generalist", SMALL, {"utility": "capacity", "n_users": 2}),
        ("generalist", SMALL, {"utility": "exponential", "mcs": "nr", "delay_profile": "TDL-C"}),
        ("generalist", SMALL, {"mcs": "nr", "n_subchannels": 32, "n_taps": 1, "snr_db": -10.0}),
    ],
)
def test_its_compiled_form_decides_as_its_graph_does(name, env_id, keywords):
    envs = gym.make_vec(env_id, 12, **keywords)
    agent, observations = make_agent(name, envs), envs.reset(seed=0)[0]
    observations = envs.step(agent.predict(observations)[0])[0]
    with told_of(agent.policy, envs.unwrapped.simulation), torch.no_grad():
        assert agent.policy._can_compile(observations)
        expected = agent.policy(torch.as_tensor(observations)).numpy()
    actions = agent.predict(observations)[0]
    if keywords.get("n_taps") == 1:  # the subchannels are alike, so any of them may be those that are served
        actions, expected = (np.sort(one.reshape(12, 3, -1)) for one in (actions, expected))
    np.testing.assert_allclose(actions, expected, atol=1e-3)
