"""The grid policy, and common random numbers."""

import itertools
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import A2C, PPO
from stable_baselines3.common.env_util import make_vec_env

import ofdma_gym
from ofdma_agents import evaluate, make_agent
from ofdma_agents.base.envs import simulation_of
from ofdma_agents.base.shipped import shipped_folder
from ofdma_agents.sb3 import GridPolicy, OFDMAVecEnv, VecCommonRandomNumbers, as_module
from ofdma_agents.sb3.algorithms.twins import TwinBuffer
from ofdma_agents.sb3.policies.grid.inputs import Inputs, Standardizer
from ofdma_agents.sb3.policies.grid.networks import Bell
from ofdma_agents.sb3.storage.building import build
from ofdma_experiments.training.curve import read_curve
from ofdma_experiments.training.model import validation
from ofdma_experiments.training.plan import plan_run
from ofdma_experiments.training.warm_up import WarmUp
from ofdma_gym import ENV_IDS
from ofdma_gym.assembly.catalogue import CSIS
from ofdma_gym.simulation.observations import Layout, Row
from ofdma_gym.simulation.structure import build_observation
from ofdma_gym.tasks import Task

SMALL, FAIR, NR, CELLS = (f"OFDMA-SRA-{name}-v0" for name in ("Small", "Fair", "5G", "Cells"))
OWN_TASK = {"task": f"{__name__}:Idle"}


class Idle(Task):
    def fields(self):
        return {"map": ("users", 2, "subchannels"), "pairs": ("users", "users"), "busy": ("subchannels",), "day": (3,)}

    def state(self):
        n, k = self.n_subchannels, self.n_users
        shapes = {"map": (k, 2, n), "pairs": (k, k), "busy": (n,), "day": (3,)}
        return {name: np.ones((self.n_envs, *shape)) for name, shape in shapes.items()}


def scrambled(env):
    torch.manual_seed(0)
    policy = GridPolicy(env.observation_space, env.action_space, lambda _: 0.0).eval()
    for parameter in policy.parameters():
        parameter.data += 0.1 * torch.randn_like(parameter)
    return policy


def for_one_cell(env):
    return GridPolicy(env.observation_space("cell_0"), env.action_space("cell_0"), lambda _: 0.0).eval()


CASES = [(env_id, {}) for env_id in ENV_IDS] + [
    (FAIR, {"csi": "acks", "sharing": True}),
    ("OFDMA-SRA-Traffic-v0", {"csi": "acks", "n_cells": 3}),
    (SMALL, OWN_TASK),
    (SMALL, OWN_TASK | {"n_cells": 3}),
    (SMALL, {"n_subchannels": 1, "n_users": 1}),
]


@pytest.mark.parametrize(("env_id", "keywords"), CASES)
@pytest.mark.parametrize("action_mode", ["box", "multidiscrete"])
def test_it_trains_anywhere_and_an_action_keeps_its_probability(env_id, keywords, action_mode):
    envs = OFDMAVecEnv(env_id, 4, action_mode=action_mode, **keywords)
    policy, observations = scrambled(envs), torch.tensor(envs.reset())
    actions, values, log_probability = policy(observations)
    assert all(action in envs.action_space for action in actions.numpy())
    torch.testing.assert_close(policy.evaluate_actions(observations, actions.float())[:2], (values, log_probability))
    torch.testing.assert_close(policy(observations[2:3], True)[0], policy(observations, True)[0][2:3])
    options = {"batch_size": 8, "n_epochs": 1} if action_mode == "box" else {}
    model = (PPO if action_mode == "box" else A2C)(GridPolicy, envs, n_steps=2, ent_coef=0.01, seed=0, **options)
    before, after = model.policy.parameters_to_vector(), model.learn(16).policy.parameters_to_vector()
    assert np.isfinite(after).all() and (before != after).any()


def test_the_probabilities_of_all_actions_sum_to_one_and_are_those_of_the_draws():
    env = gym.make(NR, resource_blocks=4, n_users=2, action_mode="multidiscrete")
    policy, observation = scrambled(env), torch.tensor(env.reset(seed=0)[0])
    # A user with no group has MCS 0.
    every = itertools.product(*map(range, env.action_space.nvec))
    actions = torch.tensor([one for one in every if all(k in one[:2] or one[2 + k] == 0 for k in range(2))])
    with torch.no_grad():
        chances = policy.evaluate_actions(observation.expand(len(actions), -1), actions)[1].exp()
        drawn = policy(observation.expand(20_000, -1))[0]
    assert chances.sum() == pytest.approx(1, abs=1e-4)
    mean, square = chances @ actions.float(), chances @ actions.float() ** 2
    assert ((drawn.float().mean(dim=0) - mean).abs() < 4 * ((square - mean**2) / 20_000).sqrt()).all()


def bell_at(shift, sharpness=0.0):
    """The chances of 15 MCSs under a bell that is moved by `shift`."""
    bell = Bell(2, 2, Row("subchannels", 15)).double()
    bell.sharpness.data.fill_(sharpness)
    features = torch.stack([torch.zeros_like(shift), shift])[:, None]
    return bell(features, None)[0].softmax(dim=0)[:, 0]


def test_a_bell_never_freezes_on_one_choice():
    chances = bell_at(torch.linspace(-100, 100, 2001, dtype=torch.double), sharpness=100.0)
    assert set(chances.argmax(dim=0).tolist()) == set(range(15))
    assert chances.topk(2, dim=0).values[1].min() > 1e-4


def test_a_bell_outside_its_choices_has_its_true_gradient_which_leads_back():
    shift = torch.tensor([-30.0, -3.0, 0.3, 7.0, 30.0], dtype=torch.double, requires_grad=True)
    assert torch.autograd.gradcheck(bell_at, shift)
    mean_choice = torch.arange(15.0, dtype=torch.double) @ bell_at(shift)
    assert (torch.autograd.grad(mean_choice.sum(), shift)[0] > 1e-5).all()


def test_the_entropy_is_the_users_and_a_fifth_of_the_rest():
    env = gym.make(SMALL, n_subchannels=1, n_users=2, action_mode="multidiscrete")
    policy, observation = scrambled(env), torch.tensor(env.reset(seed=0)[0])
    actions = torch.cartesian_prod(*map(torch.arange, env.action_space.nvec))
    with torch.no_grad():
        _, log_probability, entropy = policy.evaluate_actions(observation.expand(len(actions), -1), actions)
    chances = log_probability.exp()
    whole, of_users = (torch.special.entr(one).sum() for one in (chances, chances.view(2, -1).sum(dim=1)))
    torch.testing.assert_close(chances @ entropy, of_users + (whole - of_users) / 5, atol=1e-3, rtol=0)


@pytest.mark.parametrize("env_id", [NR, "OFDMA-SRA-Traffic-v0", "OFDMA-SRA-Budget-v0"])
def test_relabelling_users_does_the_same_to_the_action(env_id):
    env = gym.make(env_id).unwrapped
    env.reset(seed=0), env.action_space.seed(0)
    observation, policy = env.step(env.action_space.sample())[0], scrambled(env)
    layout, parts = env.observation_space.layout, env.split_observation(observation)
    users = np.roll(np.arange(layout.n_users), 1)
    grid = ("subchannels", "users")
    for name, axes in {"gain": grid, "variance": grid, "weight": ("users",), **dict(layout.fields)}.items():
        for index, axis in enumerate(axes):
            if axis == "users":
                parts[name] = parts[name].take(users, index)
    before, after = (
        env.decode(policy.predict(one, deterministic=True)[0])
        for one in (observation, build_observation(layout, parts))
    )
    used = after.share[:, 0] > 0
    np.testing.assert_array_equal(users[after.user[used, 0]], before.user[used, 0])
    np.testing.assert_array_equal(after.mcs, before.mcs)
    np.testing.assert_allclose(after.power, before.power)
    assert used.any()


@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [(CELLS, {}), (CELLS, {"action_mode": "multidiscrete"}), (FAIR, {"n_cells": 3, "csi": "acks"})],
)
def test_a_cell_that_sees_all_others_does_its_part_of_what_the_central_policy_does(env_id, keywords):
    """Each lists the cells in another order, itself first, so this holds only if no weight belongs to one cell."""
    env = ofdma_gym.parallel_env(env_id, **keywords)
    env.reset(seed=0)
    central, local = scrambled(env.central), for_one_cell(env)
    local.load_state_dict(central.state_dict())
    for _ in range(3):
        seen = env.views.observations(env.state())
        actions = local.predict(seen, deterministic=True)[0]
        np.testing.assert_allclose(env.views.action(actions), central.predict(env.state(), deterministic=True)[0])
        env.step(dict(zip(env.agents, actions, strict=True)))
    assert len(np.unique(actions)) > 4


@pytest.mark.parametrize("n_cells", [2, 7, 19])
def test_the_same_weights_serve_any_number_of_cells(n_cells):
    env, weights = ofdma_gym.parallel_env(CELLS, n_cells=n_cells), scrambled(gym.make(CELLS)).state_dict()
    central, local, seen = scrambled(env.central), for_one_cell(env), env.reset(seed=0)[0]
    central.load_state_dict(weights), local.load_state_dict(weights)
    assert central.predict(env.state())[0] in env.central.action_space
    observations = torch.tensor(np.array(list(seen.values())))
    actions, _, log_probability = local(observations)
    assert all(action in env.action_space("cell_0") for action in actions.numpy())
    torch.testing.assert_close(local.evaluate_actions(observations, actions)[1], log_probability)


def test_a_paired_critic_is_taught_the_differences_within_a_group():
    space, rewards = gym.spaces.Box(0, 1, (1,)), np.array([1.0, 3.0, 10.0, 10.0])
    buffer = TwinBuffer(1, space, space, gamma=0.0, n_envs=4, twins=2, paired_critic=True)
    buffer.add(np.zeros((4, 1)), np.zeros((4, 1)), rewards, np.zeros(4), torch.tensor([5.0, 5, 1, 3]), torch.zeros(4))
    buffer.compute_returns_and_advantage(torch.zeros(4), np.zeros(4))
    assert buffer.returns.tolist() == [[4, 6, 2, 2]]


def test_each_field_reaches_the_places_that_its_axes_name():
    fields = (("map", ("all_users", 2, "subchannels")), ("debt", ("all_users",)), ("day", ()))
    layout = Layout(6, 2, 4, 6, "own", 1, False, fields, n_cells=2)
    inputs, where = Inputs(layout), layout.fields_in(layout.split(np.arange(layout.size)[None]).state)
    for cell, subchannel, user in np.ndindex(2, 3, 2):
        n, k = 3 * cell + subchannel, 2 * cell + user
        expected = [2 * n + user, 12 + 2 * n + user, *where["map"][0, k, :, n]]
        assert inputs.place_entries[:, user, subchannel, cell].tolist() == expected
        assert inputs.user_entries[:, user, cell].tolist() == [24 + user, where["debt"][0, k], where["day"][0]]


def test_features_are_scaled_by_all_that_training_met_but_zeros():
    batches = torch.randn(5, 2, 50, generator=torch.manual_seed(0)) + torch.arange(5)[:, None, None]
    scale, batches[1, :, :20], batches[3] = Standardizer(2), 0, 0
    there = batches.transpose(0, 1)[:, batches[:, 0] != 0]
    for batch in batches:
        scale(batch, learns=True), scale(100 * batch, learns=False)
    torch.testing.assert_close(scale.mean[:, 0], there.mean(dim=1))
    torch.testing.assert_close(scale.variance[:, 0], there.var(dim=1, correction=0))
    assert not scale(batches[3], learns=False).any()


def test_stock_ppo_learns_under_common_random_numbers():
    envs = VecCommonRandomNumbers(OFDMAVecEnv(SMALL, 64))
    options = {"n_steps": 4, "batch_size": 128, "n_epochs": 1, "gamma": 0.0, "learning_rate": 3e-3, "ent_coef": 0.05}
    model = PPO(GridPolicy, envs, seed=0, **options).learn(12_000)
    assert evaluate(SMALL, {"it": model}, slots=200).agents["it"].fraction_of_bound > 0.9


@pytest.mark.parametrize("action_mode", ["box", "multidiscrete"])
def test_a_zip_scores_as_the_model_does_and_runs_at_other_sizes(tmp_path, action_mode):
    keywords, path = {"action_mode": action_mode, "horizon": 4}, tmp_path / "model.zip"
    envs = VecCommonRandomNumbers(OFDMAVecEnv(FAIR, 4, **keywords))
    model = PPO(GridPolicy, envs, n_steps=4, batch_size=16, learning_rate=0.01, seed=0).learn(32)
    model.save(path), model.policy.save(tmp_path / "policy.pt")
    agents = [model, PPO.load(path), path, GridPolicy.load(tmp_path / "policy.pt")]
    scores = evaluate(FAIR, agents, slots=8, trust_zip=True, **keywords).agents
    assert len(scores) == 4 and len({score.utility for score in scores.values()}) == 1
    larger = gym.make(FAIR, n_subchannels=20, n_users=9, **keywords)
    assert make_agent(path, larger, trust_zip=True).predict(larger.reset(seed=0)[0])[0] in larger.action_space
    with pytest.raises(ValueError, match="does not fit"):
        make_agent(path, gym.make(FAIR, csi="acks"), trust_zip=True)


@pytest.mark.parametrize(("env_id", "keywords"), [(NR, {}), ("OFDMA-SRA-Budget-v0", {"sharing": True})])
def test_it_exports_for_any_batch(env_id, keywords):
    envs = OFDMAVecEnv(env_id, 5, **keywords)
    policy, batch = scrambled(envs), torch.tensor(envs.reset())
    exported = torch.export.export(as_module(policy), (batch[:2],), dynamic_shapes=({0: torch.export.Dim.DYNAMIC},))
    np.testing.assert_array_equal(exported.module()(batch), policy.predict(batch.numpy(), deterministic=True)[0])
    assert as_module(policy).to("meta")(batch.to("meta")).is_meta


def test_wrapped_spaces_are_refused():
    env = gym.make(SMALL)
    with pytest.raises(ValueError, match="needs the observations"):
        PPO(GridPolicy, gym.wrappers.FrameStackObservation(env, 2))
    with pytest.raises(ValueError, match="needs the actions"):
        PPO(GridPolicy, gym.wrappers.RescaleAction(env, np.float32(0), np.float32(1)))


@pytest.mark.parametrize("make", [OFDMAVecEnv, make_vec_env])
def test_a_group_shares_its_channels_in_every_episode_and_its_rewards_sum_to_nothing(make):
    envs, plain = VecCommonRandomNumbers(make(SMALL, 6), 3), gym.make(SMALL).unwrapped
    envs.seed(1)
    first = envs.reset()
    for _ in range(103):
        observations, rewards, _, infos = envs.step(np.array([plain.action_space.sample() for _ in range(6)]))
        earned = np.array([info["expected_utility"] for info in infos]).reshape(2, 3)
        np.testing.assert_allclose(rewards, (earned - earned.mean(axis=1, keepdims=True)).ravel(), atol=1e-5)
        assert (observations[:3] == observations[0]).all() and (observations[3:] == observations[3]).all()
        assert (observations[0] != observations[3]).any()
    assert (envs.reset() != first).any()
    envs.seed(1)
    np.testing.assert_array_equal(envs.reset(), first)
    with pytest.raises(ValueError, match="multiple of group_size"):
        VecCommonRandomNumbers(make(SMALL, 6))


def test_it_is_the_default_wherever_no_learner_is_made_for_the_env():
    for csi in CSIS:
        assert plan_run(NR, {"csi": csi, "action_mode": "multidiscrete"}).policy == "grid"
    runs = [plan_run(*case) for case in CASES[len(ENV_IDS) : -1]]
    assert {(run.policy, run.algorithm) for run in runs} == {("grid", "ppo")}
    assert [run.hyperparameters["gamma"] for run in runs] == [0.0, 0.98, 0.9, 0.9]
    assert runs[1].hyperparameters["warm_up"]["keywords"] == {"pay_for": "bits"}


@pytest.mark.parametrize("algorithm", ["ppo", "a2c"])
def test_its_settings_differ_only_in_how_far_they_look_ahead(algorithm):
    runs = [plan_run(*case, algorithm, "grid") for case in CASES]
    for run in runs:
        for name in ("gamma", "gae_lambda", "n_steps", "warm_up"):
            run.hyperparameters.pop(name, None)
    assert all(run.hyperparameters == runs[0].hyperparameters for run in runs)


@pytest.mark.parametrize(
    "options",
    [
        {"algorithm": "sac"},
        {"algorithm": "sb3_contrib:RecurrentPPO"},
        {"through": "weights"},
        {"overrides": {"n_envs": 1}},
        {"overrides": {"use_sde": True}},
        {"overrides": {"policy_kwargs": {"net_arch": [8]}}},
    ],
)
def test_options_that_only_the_stock_policy_takes_still_get_it(options):
    assert plan_run(SMALL, OWN_TASK, **options).policy == "mlp"


@pytest.mark.parametrize("algorithm", ["ppo", "a2c"])
def test_a_run_folder_opens_at_another_size(cli, algorithm):
    words = "--algo", algorithm, "--set", "horizon=4", "--hyper", "n_envs=32", "--steps", 1, "--out", "run"
    status, _, error = cli("train", NR, *words)
    assert status == 0 and "the grid policy" in error
    curve = read_curve(Path("run"))
    assert "bound" not in curve
    scorer = validation(gym.make(NR, horizon=4))
    rival = scorer.mean(scorer.play(make_agent("proportional-fair", scorer.stage.env)).utility)
    assert f"training 100%  score {curve['utility'][0]:.4g}, proportional-fair {rival:.4g}" in error
    env = gym.make(NR, bandwidth_mhz=40, n_users=3)
    assert make_agent("run", env).predict(env.reset(seed=0)[0])[0] in env.action_space


def test_a_warm_up_ends_at_its_share_of_a_run_that_may_have_been_resumed():
    overrides = {"n_envs": 4, "n_steps": 2, "batch_size": 8}
    run = plan_run("OFDMA-SRA-5G-XR-v0", {"horizon": 2}, policy="grid", steps=40, overrides=overrides)
    for start, expected in ((0, ["bits"] * 2 + ["packets"] * 3), (16, ["packets"] * 3)):
        model, paid_for = build(run, start), []
        model.num_timesteps = start
        warm_up = WarmUp(model, run)
        model._last_obs = model.env.reset()
        while model.num_timesteps < 40:
            paid_for.append(simulation_of(model.env).task.keywords.pay_for)
            model.learn(8, warm_up, reset_num_timesteps=False)
        assert paid_for == expected
    with pytest.raises(ValueError, match="warm_up must be like"):
        WarmUp(model, plan_run(NR, {}, overrides={"warm_up": 0.3}))


def test_a_run_folder_with_an_agents_name_is_pointed_out(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(shipped_folder(SMALL), "random")
    with pytest.warns(UserWarning, match="write ./random for the run folder"):
        assert not make_agent("random", gym.make(SMALL)).is_learned
    assert make_agent("./random", gym.make(SMALL)).is_learned


def test_an_id_with_no_grid_run_says_how_to_train_one():
    with pytest.raises(ValueError, match=r"no grid policy is shipped .* --policy grid"):
        make_agent("grid", gym.make(SMALL))
