"""Under any wrappers and in any view, a model is scored on what it was trained on, or it is refused."""

import random

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from sb3_contrib import RecurrentPPO
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnvWrapper, VecFrameStack, VecNormalize

from ofdma_agents import evaluate, make_agent
from ofdma_agents.base.envs import simulation_of
from ofdma_agents.base.seeds import Purpose, env_seeds
from ofdma_agents.sb3 import OFDMAVecEnv, SubchannelVecEnv
from ofdma_agents.wrappers import WeightActions
from ofdma_gym import parallel_env
from ofdma_gym.wrappers import StructuredObservation

ss = pytest.importorskip("supersuit")
pytestmark = pytest.mark.filterwarnings("ignore:The `render_mode` attribute")

SMALL, CELLS = "OFDMA-SRA-Small-v0", "OFDMA-SRA-Cells-v0"
SLOTS = 6
TINY = {"n_subchannels": 3, "n_users": 2}
BRIEFLY = {"n_steps": 8, "batch_size": 8, "n_epochs": 1}
SINGLE = {
    "rescale": lambda env: wrappers.RescaleAction(env, np.float32(0), np.float32(1)),
    "reverse": lambda env: wrappers.TransformAction(env, lambda action: -action, env.action_space),
    "halve": lambda env: wrappers.TransformObservation(env, lambda seen: seen / 2, env.observation_space),
    "normalise": wrappers.NormalizeObservation,
    "zero stack": lambda env: wrappers.FlattenObservation(wrappers.FrameStackObservation(env, 2, padding_type="zero")),
    "reset stack": lambda env: wrappers.FlattenObservation(wrappers.FrameStackObservation(env, 2)),
    "delay": lambda env: wrappers.DelayObservation(env, 1),
    "reward": wrappers.NormalizeReward,
}
PARALLEL = {
    "flatten": ss.flatten_v0,
    "normalise": ss.normalize_obs_v0,
    "indicator": ss.agent_indicator_v0,
    "zero stack": lambda env: ss.frame_stack_v1(env, 2),
    "reset stack": lambda env: ss.frame_stack_v2(env, 2),
    "reverse": lambda env: ss.action_lambda_v1(env, lambda action, _: -action, lambda space: space),
    "halve": lambda env: ss.observation_lambda_v0(env, lambda seen, _: seen / 2, lambda space: space),
}
VECTOR = {"normalise": VecNormalize, "stack": lambda envs: VecFrameStack(envs, 2)}


def only_score(*arguments, **options):
    (score,) = evaluate(*arguments, slots=SLOTS, trust_zip=True, **options).agents.values()
    return score


def cell_envs(env):
    return ss.concat_vec_envs_v1(ss.pettingzoo_env_to_vec_env_v1(env), 1, base_class="stable_baselines3")


def sensitive(model):
    """A little training, and weights so large that any other observation gets another action."""
    model.learn(8)
    with torch.no_grad():
        model.policy.action_net.weight *= 100
    return model


def in_training_env(model, n_episodes):
    """The mean expected utility of a plain loop over the model's own VecEnv, on the episodes that are scored."""
    envs = inner = model.env
    while isinstance(inner, VecEnvWrapper):
        inner.training, inner = False, inner.venv
    env = inner.vec_envs[0].par_env if hasattr(inner, "vec_envs") else inner.envs[0] if hasattr(inner, "envs") else None
    if isinstance(env, gym.Env):
        env.set_wrapper_attr("update_running_mean", False)
    paid = []
    for seed in env_seeds(Purpose.EVALUATION, 0, n_episodes):
        if hasattr(inner, "vec_envs"):  # SuperSuit's VecEnv passes on no seed
            env.unwrapped.central.unwrapped.np_random = np.random.default_rng(seed)
        else:
            inner.seed(seed)
        seen, state = envs.reset(), None
        for _ in range(SLOTS // n_episodes):
            action, state = model.predict(seen, state, deterministic=True)
            seen = envs.step(action)[0]
            paid.append(simulation_of(inner if env is None else env).last_played.expected[0])
    return np.mean(paid)


@pytest.mark.parametrize("seed", range(24))
def test_a_score_is_that_of_a_hand_written_loop_or_is_refused_or_says_what_it_assumed(seed, tmp_path):
    rng, view = random.Random(seed), ("whole", "cell", "subchannel", "weights")[seed % 4]
    env_id = f"OFDMA-SRA-{rng.choice(['Small', 'Budget', 'Fair', 'Feedback'])}-v0"
    keywords = TINY if env_id == SMALL else TINY | {"horizon": SLOTS}
    choices = {"cell": PARALLEL, "subchannel": {}}.get(view, SINGLE)

    def make(names):
        env = parallel_env(n_cells=2, **TINY) if view == "cell" else gym.make(env_id, **keywords)
        env = WeightActions(env) if view == "weights" else env
        for name in names:
            env = choices[name](env)
        return env

    def pick(names):
        return rng.sample(sorted(names), min(rng.randrange(3), len(names)))

    env = make(pick(choices))
    if view == "subchannel":
        envs = SubchannelVecEnv(env_id, 1, **keywords)
    else:
        envs = cell_envs(env) if view == "cell" else DummyVecEnv([lambda: env])
    for name in pick(VECTOR):
        envs = VECTOR[name](envs)
    torch.manual_seed(seed)
    algorithm, policy = rng.choice([(PPO, "MlpPolicy"), (PPO, "MlpPolicy"), (RecurrentPPO, "MlpLstmPolicy")])
    model = sensitive(algorithm(policy, envs, **BRIEFLY))
    model.save(tmp_path / "model.zip")

    for scored_in in (env, make([]), make(pick(choices))):
        for form in (model, tmp_path / "model.zip"):
            try:
                score = only_score(scored_in, form)
            except ValueError as refusal:
                assert not (form is model and scored_in is env), refusal
                assert "trained" in str(refusal)
                continue
            is_right = score.utility == pytest.approx(in_training_env(model, len(score.returns)), rel=1e-4)
            is_assumed = any("assumed" in note for note in score.notes)
            assert is_assumed == (form is not model)
            is_noted = is_assumed or any("change its actions" in note for note in score.notes)
            assert is_right or (is_noted and scored_in is not env)


@pytest.mark.parametrize("norm_obs", [True, False])
@pytest.mark.parametrize("view", ["cell", "subchannel", "stack", "dict", "off-policy", "off-policy subchannel"])
def test_a_zip_without_its_statistics_is_refused_in_every_view(view, norm_obs, tmp_path):
    env, build = gym.make(SMALL), lambda envs: PPO("MlpPolicy", envs, **BRIEFLY)
    if view == "cell":
        env = parallel_env(n_cells=2, **TINY)
        envs = cell_envs(env)
    elif view == "stack":
        env, envs = SINGLE["zero stack"](env), VecFrameStack(OFDMAVecEnv(SMALL), 2)
    elif view == "dict":
        env, build = StructuredObservation(env), lambda envs: PPO("MultiInputPolicy", envs, **BRIEFLY)
        envs = DummyVecEnv([lambda: env])
    else:
        envs = SubchannelVecEnv(SMALL, 1, "discrete") if "subchannel" in view else OFDMAVecEnv(SMALL)
    if "off-policy" in view:
        build = lambda envs: (DQN if "subchannel" in view else SAC)("MlpPolicy", envs, buffer_size=50)  # noqa: E731
    model = build(VecNormalize(envs, norm_obs=norm_obs)).learn(8)
    model.save(path := tmp_path / "model.zip")
    live = only_score(env, model).utility
    if norm_obs:
        with pytest.raises(ValueError, match=r"normalised.*VecNormalize\.load"):
            only_score(env, path)
    else:
        assert only_score(env, path).utility == pytest.approx(live)


def test_a_frame_stack_comes_with_the_model_and_another_padding_is_refused():
    model = sensitive(PPO("MlpPolicy", VecFrameStack(VecNormalize(OFDMAVecEnv(SMALL)), 2), **BRIEFLY))
    assert only_score(SMALL, model).utility == pytest.approx(in_training_env(model, 1))
    for name in ("zero stack", "reset stack"):  # it stacked what was already normalised
        with pytest.raises(ValueError, match="brings its own VecNormalize and VecFrameStack"):
            only_score(SINGLE[name](gym.make(SMALL)), model)


def test_a_stacked_dict_is_scored_as_it_was_trained():
    env = StructuredObservation(gym.make(SMALL))
    model = sensitive(PPO("MultiInputPolicy", VecNormalize(VecFrameStack(DummyVecEnv([lambda: env]), 3)), **BRIEFLY))
    assert only_score(env, model).utility == pytest.approx(in_training_env(model, 1))


def test_a_model_that_is_loaded_into_another_env_is_refused_or_noted(tmp_path):
    envs = VecNormalize(OFDMAVecEnv(SMALL))
    PPO("MlpPolicy", envs, **BRIEFLY).learn(8).save(path := tmp_path / "model.zip")
    for other in (OFDMAVecEnv(SMALL), VecNormalize(OFDMAVecEnv(SMALL))):
        with pytest.raises(ValueError, match="VecNormalize that its env lacks"):
            only_score(SMALL, PPO.load(path, env=other))
    assert "loaded with" in only_score(SMALL, PPO.load(path, env=envs)).notes[0]


def test_a_wrapper_that_only_varies_the_training_episodes_may_be_left_out():
    class RandomSNR(gym.Wrapper):
        def reset(self, *, seed=None, options=None):
            return self.env.reset(seed=seed, options={"snr_db": random.uniform(0, 20)})

    model = sensitive(PPO("MlpPolicy", RandomSNR(gym.make(SMALL)), **BRIEFLY))
    by_hand = only_score(SMALL, lambda seen: model.predict(seen, deterministic=True)[0])
    assert only_score(SMALL, model).utility == by_hand.utility


def test_running_statistics_do_not_learn_from_the_test_and_a_wrapper_that_does_is_noted():
    env = wrappers.NormalizeObservation(gym.make(SMALL))
    model = sensitive(PPO("MlpPolicy", env, **BRIEFLY))
    count = env.obs_rms.count
    first, second = evaluate(env, {"first": model, "second": model}, slots=SLOTS).agents.values()
    assert (first.utility, first.notes, env.obs_rms.count, env.update_running_mean) == (second.utility, (), count, True)

    class Centred(gym.ObservationWrapper):
        mean = 0

        def observation(self, seen):
            self.mean = 0.9 * self.mean + 0.1 * seen
            return seen - self.mean

    assert "learn as they go" in only_score(Centred(gym.make(SMALL)), lambda seen: seen[:18]).notes[0]


def test_other_observations_are_refused_for_a_model_in_any_view_and_noted_for_a_run():
    halved, cells = SINGLE["halve"](gym.make(SMALL)), parallel_env(n_cells=2, **TINY)
    with pytest.raises(ValueError, match="gives it other observations"):
        only_score(halved, PPO("MlpPolicy", SubchannelVecEnv(SMALL), **BRIEFLY))
    with pytest.raises(ValueError, match="wrappers on parallel_env"):
        only_score(StructuredObservation(cells.central), PPO("MlpPolicy", cell_envs(cells), **BRIEFLY))
    assert "gave it others" in only_score(halved, "pretrained").notes[-1]
    blank = wrappers.NormalizeObservation(gym.make(SMALL))
    assert "no statistics" in only_score(blank, lambda seen: seen[:18]).notes[-1]


class Ramp:
    """It gets louder from slot to slot, by a count of its own."""

    def __init__(self, env, returns_state=True):
        self.slot, self.returns_state = 0, returns_state

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        self.slot = 0 if episode_start[0] else self.slot + 1
        return np.repeat([0, -0.8, self.slot / 10 - 0.9], 3), self.slot if self.returns_state else None


def test_on_cells_a_memory_plays_on_and_each_cell_has_its_own():
    env, paid = parallel_env(n_cells=2, **TINY), []
    env.reset(seed=env_seeds(Purpose.EVALUATION, 0, 1)[0])
    for slot in range(SLOTS):
        paid.append(env.step(dict.fromkeys(env.agents, np.repeat([0, -0.8, slot / 10 - 0.9], 3)))[1]["cell_0"])
    report = evaluate(env, {"class": Ramp, "factory": lambda env: Ramp(env), "shared": Ramp(env)}, slots=SLOTS)
    assert [report.agents[name].utility for name in ("class", "factory")] == pytest.approx([np.mean(paid)] * 2)
    assert "whole episodes" in report.notes[0] and "share any memory" in report.agents["shared"].notes[0]
    hidden = only_score(env, lambda env: Ramp(env, returns_state=False))
    assert len(hidden.returns) == SLOTS and "must return a state" in hidden.notes[-1]
    for name, n_episodes in (("reset stack", 1), ("normalise", SLOTS)):
        assert len(only_score(PARALLEL[name](env), lambda seen: np.zeros(9)).returns) == n_episodes


@pytest.mark.parametrize("env_id", [CELLS, "OFDMA-SRA-Cells7-v0"])
def test_the_shipped_policy_acts_on_one_cells_observation(env_id):
    env = parallel_env(env_id)
    agent, (seen, _) = make_agent("pretrained", env), env.reset(seed=0)
    central = agent.predict(env.state())[0]
    for actions in ([agent.predict(own)[0] for own in seen.values()], list(agent.predict(seen)[0].values())):
        np.testing.assert_allclose(env.views.action(actions), central, atol=1e-4)
    with pytest.raises(ValueError, match=r"env\.state\(\)"):
        make_agent("wmmse", env).predict(seen["cell_0"])
