"""No reward, `info` or frame tells more of the channel than a claimed bound allows for, and no regret is lost."""

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO

from ofdma_agents import RecordRegret, VectorRecordRegret, evaluate
from ofdma_agents.base.envs import simulation_of

FEEDBACK, BUDGET = "OFDMA-SRA-Feedback-v0", "OFDMA-SRA-Budget-v0"
ACTION = np.repeat([0, -0.7, 1], 8)


class LastReward(gym.Wrapper):
    def __init__(self, env):
        super().__init__(env)
        self.observation_space = gym.spaces.Box(-np.inf, np.inf, (env.observation_space.shape[0] + 1,), np.float32)
        self.paid = []

    def reset(self, **arguments):
        observation, info = self.env.reset(**arguments)
        return np.append(observation, np.float32(0)), info

    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        self.paid.append(reward)
        return np.append(observation, np.float32(reward)), reward, *rest


@pytest.mark.parametrize("reward", ["realized", "ack"])
def test_a_sampled_reward_is_paid_when_its_outcome_is_heard(reward):
    """The true gains and the outcomes give each slot's own reward."""
    env = gym.make(FEEDBACK, reward=reward, feedback_delay=3, horizon=7, info=["true_gain", "decoded"])
    env.reset(seed=0)
    steps = [env.step(np.repeat([-1, -1, 1], 8)) for _ in range(7)]  # 4-QAM to user 0, at 10 dB
    chances = [
        -np.expm1(-5 * info["true_gain"][:, 0]) if reward == "realized" else info["decoded"][:, 0] for *_, info in steps
    ]
    own = 2 * np.mean(chances, axis=1)
    assert [step[1] for step in steps] == pytest.approx([0, 0, *own[:4], own[4:].sum()])


@pytest.mark.parametrize("reward", ["expected", "realized"])
@pytest.mark.parametrize("delay", [1, 3])
def test_blinded_envs_with_the_same_observations_tell_the_same(reward, delay):
    entries = ["true_gain", "genie_gain", "decoded", "user_goodput", "subchannel_utility"]
    keywords = {"n_subchannels": 1, "feedback_delay": delay, "reward": reward, "render_mode": "ansi"}
    env, told = gym.make(FEEDBACK, info=entries, **keywords), {}
    env = RecordRegret(env) if delay == 1 else env
    with simulation_of(env).blinded():
        for seed in range(30):
            env.reset(seed=seed)
            for _ in range(delay + 1):
                observation, *rest = env.step(np.array([0, -0.7, 1]))
                said = repr(rest), env.render()
                assert told.setdefault(observation.tobytes(), said) == said
    assert delay + 2 < len(told) < 12
    assert env.step(np.array([0, -0.7, 1]))[4]["true_gain"].any()


def test_a_wrapper_is_paid_for_outcomes_while_it_is_scored_and_the_score_is_unchanged():
    env = LastReward(gym.make(FEEDBACK, horizon=10))
    (score,) = evaluate(env, lambda seen: ACTION, slots=10).agents.values()
    (plain,) = evaluate(FEEDBACK, lambda seen: ACTION, slots=10, horizon=10).agents.values()
    assert np.mean(env.paid) == pytest.approx(score.figures["acknowledged_goodput"])
    assert score.utility == plain.utility and "reward='ack'" in score.notes[0] and not plain.notes


def test_a_model_that_was_shown_the_genies_reward_is_refused():
    models = {one: PPO("MlpPolicy", LastReward(gym.make(FEEDBACK, reward=one))) for one in ("expected", "ack")}
    env = LastReward(gym.make(FEEDBACK, horizon=10))
    assert evaluate(env, models["ack"], slots=10).bound > 0
    with pytest.raises(ValueError, match="Train it with reward='ack'"):
        evaluate(env, models["expected"], slots=10)


@pytest.mark.parametrize("entry", ["true_gain", "decoded"])
def test_no_regret_is_claimed_beside_info_that_is_ahead_of_the_genie(entry):
    with pytest.raises(ValueError, match="sooner than the bound"):
        RecordRegret(gym.make(FEEDBACK, feedback_delay=2, info=entry))
    with pytest.raises(ValueError, match="sooner than the bound"):
        VectorRecordRegret(gym.make_vec(FEEDBACK, 2, feedback_delay=2, info=entry))


def test_with_pilots_and_sampled_rewards_the_table_says_what_is_bounded():
    for reward in ("ack", "expected"):
        notes = " ".join(evaluate(BUDGET, "dsra", slots=2, horizon=2, reward=reward).notes)
        assert ("may be paid more than the bound" in notes) == (reward == "ack")


@pytest.mark.parametrize("env_id", [BUDGET, "OFDMA-SRA-Fair-v0", "OFDMA-SRA-Traffic-v0"])
def test_a_time_limit_gives_the_same_regret_on_either_side(env_id):
    inside = RecordRegret(gym.wrappers.TimeLimit(gym.make(env_id), 5))
    outside = gym.wrappers.TimeLimit(gym.wrappers.RecordEpisodeStatistics(RecordRegret(gym.make(env_id))), 5)
    for seed in range(2):
        regrets = []
        for env in (inside, outside):
            env.reset(seed=seed)
            regrets.append([env.step(np.zeros(env.action_space.shape))[4]["regret"] for _ in range(5)])
        assert regrets[0] == regrets[1] and regrets[0][-1] > 0


@pytest.mark.parametrize(
    "make", [lambda: RecordRegret(gym.make(BUDGET)), lambda: VectorRecordRegret(gym.make_vec(BUDGET, 2))]
)
def test_an_episode_that_is_left_early_warns_of_its_regret(make):
    env = make()
    env.reset(seed=0)
    env.step(env.action_space.sample())
    with pytest.warns(UserWarning, match="left after 1 slots"):
        env.reset()
