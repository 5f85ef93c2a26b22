"""A score is of the episodes that were played, with what the agent was trained with, or it is refused."""

import io
import random
import sys

import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import PPO
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecNormalize

from ofdma_agents import RecordRegret, evaluate, make_agent
from ofdma_agents.base.intervals import across_seeds, estimate
from ofdma_agents.base.seeds import Purpose, env_seeds
from ofdma_agents.base.tally import Ratio
from ofdma_agents.sb3 import OFDMAVecEnv
from ofdma_agents.scoring import task
from ofdma_agents.scoring.scorer import Scorer
from ofdma_agents.tasks import slot

SMALL, BUDGET, FAIR = "OFDMA-SRA-Small-v0", "OFDMA-SRA-Budget-v0", "OFDMA-SRA-Fair-v0"
BRIEFLY = {"n_steps": 32, "batch_size": 32, "n_epochs": 1, "seed": 0}


def only_score(report):
    (score,) = report.agents.values()
    return score


def by_hand(env, act, slots=100):
    """The mean expected utility over the episodes that `evaluate` scores."""
    total = 0
    for seed in env_seeds(Purpose.EVALUATION, 0, slots // 100):
        observation, _ = env.reset(seed=seed)
        for _ in range(100):
            observation, *_, info = env.step(act(observation))
            total += info["expected_utility"]
    return total / slots


def as_function(name, env):
    agent = make_agent(name, env)
    return lambda observation: agent.predict(observation)[0]


class FoldedSeed(gym.Wrapper):
    def reset(self, *, seed=None, options=None):
        return self.env.reset(seed=None if seed is None else seed % 2**32)


class UnseededReset(gym.Wrapper):
    def reset(self, *, seed=None, options=None):
        return self.env.reset(seed=random.getrandbits(64))


class LowestMCS(gym.ActionWrapper):
    def action(self, action):
        return np.concatenate([action[:6], -np.ones(6), action[12:]])


class FrameSkip(gym.Wrapper):
    def step(self, action):
        total = 0
        for _ in range(4):
            observation, reward, terminated, truncated, info = self.env.step(action)
            total += reward
        return observation, total, terminated, truncated, info


def test_a_wrapper_that_folds_the_seed_is_scored_on_the_episodes_that_it_plays():
    env = FoldedSeed(gym.make("OFDMA-SRA-NR-v0", n_subchannels=12, n_users=4))
    report = evaluate(env, {"mine": as_function("dsra", env), "named": "dsra"}, slots=200)
    assert 0.995 < report.agents["mine"].fraction_of_bound <= 1
    assert report.agents["mine"].utility == pytest.approx(report.agents["named"].utility)


def test_a_wrapper_that_ignores_the_seed_cannot_compare_agents():
    env = UnseededReset(gym.make(SMALL))
    with pytest.raises(ValueError, match="another episode"):
        evaluate(env, [as_function("dsra", env), as_function("random", env)], slots=5)


def test_a_negative_regret_is_an_error(monkeypatch):
    true_bounds = slot.SlotScoring.bounds
    monkeypatch.setattr(slot.SlotScoring, "bounds", lambda *given: task.Bounds(0.999 * true_bounds(*given).upper))
    with pytest.raises(ValueError, match="passed its bound"):
        evaluate(SMALL, "dsra", slots=5)


def test_stock_ppo_under_vecnormalize_on_a_measured_trace_scores_as_a_hand_written_loop(data_dir):
    trace = str(data_dir / "intel5300_1khz.npy")
    envs = VecNormalize(OFDMAVecEnv("OFDMA-SRA-v0", 4, trace=trace))
    model = PPO("MlpPolicy", envs, gamma=0.0, n_steps=128, seed=0).learn(2048)
    env = gym.make("OFDMA-SRA-v0", trace=trace, trace_span="test")
    right = by_hand(env, lambda observation: model.predict(envs.normalize_obs(observation), deterministic=True)[0], 200)
    naive = by_hand(env, lambda observation: model.predict(observation, deterministic=True)[0], 200)
    assert only_score(evaluate("OFDMA-SRA-v0", model, trace=trace, slots=200)).utility == pytest.approx(right, rel=1e-9)
    assert naive != pytest.approx(right, rel=1e-3)


def test_a_normalised_zip_needs_its_statistics_and_finds_rl_zoos(tmp_path):
    envs = VecNormalize(OFDMAVecEnv(SMALL, 2))
    model = PPO("MlpPolicy", envs, **BRIEFLY).learn(64)
    right = by_hand(gym.make(SMALL), lambda seen: model.predict(envs.normalize_obs(seen), deterministic=True)[0])
    assert only_score(evaluate(SMALL, model, slots=100)).utility == pytest.approx(right, rel=1e-9)
    model.save(tmp_path / f"{SMALL}.zip")
    with pytest.raises(ValueError, match="normalised"):
        evaluate(SMALL, tmp_path / f"{SMALL}.zip", slots=100, trust_zip=True)
    (tmp_path / SMALL).mkdir()
    (tmp_path / SMALL / "config.yml").write_text("normalize: true\n")
    envs.save(tmp_path / SMALL / "vecnormalize.pkl")
    assert only_score(evaluate(SMALL, tmp_path / f"{SMALL}.zip", slots=100, trust_zip=True)).utility == pytest.approx(
        right
    )


def test_a_multidiscrete_model_scores_the_same_on_a_box_env(tmp_path):
    env = gym.make(SMALL, action_mode="multidiscrete")
    model = PPO("MlpPolicy", env, **BRIEFLY)
    model.save(tmp_path / "model.zip")
    right = by_hand(env, lambda observation: model.predict(observation, deterministic=True)[0])
    scores = evaluate(SMALL, [model, tmp_path / "model.zip"], slots=100, trust_zip=True).agents.values()
    assert [score.utility for score in scores] == pytest.approx([right, right], rel=1e-6)
    with pytest.raises(ValueError, match="action_mode='multidiscrete'"):
        evaluate(SMALL, lambda observation: model.predict(observation)[0], slots=1)


def test_masks_reach_a_maskable_model():
    allowed = np.concatenate([np.ones(6 * 4), np.tile(np.arange(15) < 2, 6), np.ones(6 * 33)]).astype(bool)
    env = ActionMasker(gym.make(SMALL, action_mode="multidiscrete"), lambda env: allowed)
    model = MaskablePPO("MlpPolicy", env, **BRIEFLY)
    right = by_hand(env, lambda observation: model.predict(observation, action_masks=allowed, deterministic=True)[0])
    assert only_score(evaluate(env, model, slots=100)).utility == pytest.approx(right, rel=1e-9)
    with pytest.raises(ValueError, match="action masks"):
        evaluate(SMALL, model, slots=100, action_mode="multidiscrete")


def test_an_action_wrapper_reaches_every_policy_and_a_reference_says_that_it_skips_it():
    env = LowestMCS(gym.make(SMALL))
    agents = {"run": "pretrained", "function": as_function("pretrained", env), "oracle": "dsra"}
    report = evaluate(env, agents, slots=100)
    assert report.agents["run"].utility == pytest.approx(by_hand(env, agents["function"]))
    assert report.agents["function"].utility == pytest.approx(report.agents["run"].utility)
    assert report.agents["run"].fraction_of_bound < 0.8 < report.agents["oracle"].fraction_of_bound
    assert "oracle [2]" in str(report)  # the first note is the priced policy's
    assert "[2] A reference: it plays the same episodes on the bare env, without LowestMCS" in " ".join(
        str(report).split()
    )


def test_regret_round_a_frame_skip_counts_every_slot():
    outside, inside = (
        RecordRegret(FrameSkip(gym.make(FAIR, horizon=8))),
        FrameSkip(RecordRegret(gym.make(FAIR, horizon=8))),
    )
    regrets = []
    for env in (outside, inside):
        env.reset(seed=0)
        regrets.append([env.step(np.full(36, level))[4]["regret"] for level in (-0.8, -0.5)][-1])
    assert regrets[0] == pytest.approx(regrets[1])
    with pytest.raises(ValueError, match="one slot a step"):
        evaluate(FrameSkip(gym.make(FAIR)), lambda observation: np.zeros(36), slots=8)


def test_max_episode_steps_sets_the_episodes_also_under_monitor():
    report = evaluate(Monitor(gym.make(SMALL, max_episode_steps=7)), lambda observation: np.zeros(18), slots=21)
    assert report.episodes == 3
    assert report.bound == evaluate(SMALL, "dsra", slots=21, max_episode_steps=7).bound


def test_a_live_policy_is_refused_on_another_mcs_table():
    with pytest.raises(ValueError, match="trained with 15 MCSs"):
        evaluate(SMALL, PPO("MlpPolicy", gym.make(SMALL), **BRIEFLY), mcs="nr", slots=1)


def test_a_table_prints_in_a_narrow_code_page(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding="cp1252"))
    print(evaluate(FAIR, {"μ−γ": "dsra"}, slots=4, horizon=2), flush=True)
    assert b"regret" in sys.stdout.buffer.getvalue()


def test_intervals_cover_the_truth_at_the_default_size():
    """The budget task's regret is the most skewed of ours. A large pool of episodes stands for all of them."""
    env = gym.make(BUDGET)
    scorer = Scorer(env, Purpose.EVALUATION, 5, np.full(600, 100))
    returns, bounds = scorer.play(make_agent("power-price", env)).utility, scorer._bounds.upper
    rng, widths = np.random.default_rng(0), []
    for top, bottom in ((bounds - returns, np.full(len(returns), 100.0)), (returns, bounds)):
        truth, samples = top.sum() / bottom.sum(), rng.integers(len(returns), size=(1000, 20))
        values, intervals = zip(*(estimate(Ratio(top[pick], bottom[pick])) for pick in samples), strict=True)
        assert np.mean([low <= truth <= high for low, high in intervals]) >= 0.93
        widths.append(np.median(np.ptp(intervals, axis=1)) / (3.92 * np.std(values)))
    assert 0.9 < min(widths) <= max(widths) < 1.6


@pytest.mark.parametrize(("seed_spread", "episode_spread"), [(0.01, 1), (1, 0.01), (0.2, 1)])
def test_a_learners_interval_covers_both_its_seeds_and_the_episodes(seed_spread, episode_spread):
    rng, covered = np.random.default_rng(0), []
    for _ in range(300):
        shared = episode_spread * (rng.exponential(size=50) - 1)
        returns = shared + seed_spread * rng.normal(size=(3, 1)) + 0.1 * episode_spread * rng.normal(size=(3, 50))
        _, (low, high) = across_seeds(*zip(*(estimate(Ratio(one, np.ones(50))) for one in returns), strict=True))
        covered.append(low <= 0 <= high)
    assert np.mean(covered) >= 0.93


def test_a_difference_is_paired():
    report = evaluate(SMALL, ["dsra", "equal-power"], slots=1000)
    lead, (low, high) = report.difference("dsra", "equal-power")
    assert lead == pytest.approx(report.agents["dsra"].utility - report.agents["equal-power"].utility)
    assert 0 < low < high < low + np.ptp(report.agents["dsra"].intervals["utility"]) / 10
