import gymnasium as gym
import numpy as np
import pytest
from scipy import special

from ofdma_agents import RecordRegret, evaluate, make_agent
from ofdma_agents.csi.acks.codewords import Codewords
from ofdma_agents.csi.acks.olla import OLLA
from ofdma_agents.csi.acks.particles import ParticleFilter
from ofdma_gym.radio.fading import slot_correlation

FEEDBACK = "OFDMA-SRA-Feedback-v0"


def test_the_particle_posterior_matches_numerical_integration():
    """One tap and four outcomes. The gain is a Markov chain, whose transition density is Rician."""
    rho, b, power, outcomes = 0.95, 0.1, 10.0, (True, False, True, True)
    tracker = ParticleFilter(np.ones((1, 1)), rho, np.array([[[1.0, b, 4.0]]]), 1, 200_000)
    rng, gains = np.random.default_rng(0), (np.arange(1500) + 0.5) / 100
    spread, kept = 1 - rho**2, rho**2 * gains
    moves = np.exp(-((np.sqrt(gains[:, None]) - np.sqrt(kept)) ** 2) / spread) * special.i0e(
        2 * np.sqrt(gains[:, None] * kept) / spread
    )
    particles, density = tracker.noise(rng), np.exp(-gains)
    for is_decoded in outcomes:
        tracker.update(
            particles,
            Codewords(*np.zeros((4, 1), int), np.array([power]), np.array([is_decoded])),
            np.ones(1),
            rng.random(),
        )
        particles = tracker.aged(particles, 1, tracker.noise(rng))
        lost = np.exp(-b * power * gains)
        density = moves @ (density * (1 - lost if is_decoded else lost))
    drawn = np.sort(tracker.gains(particles).ravel())
    assert np.abs(np.searchsorted(drawn, gains + 0.005) / len(drawn) - density.cumsum() / density.sum()).max() < 0.01


@pytest.mark.parametrize("keywords", [{}, {"mcs": "nr", "feedback_delay": 3}, {"csi_delay": 2, "pilot_snr_db": 0}])
def test_mean_acknowledged_goodput_is_the_mean_reward_for_an_agent_that_adapts(keywords):
    envs = gym.make_vec(FEEDBACK, 200, reward="ack", **keywords)
    agent, (observations, _), state, errors = make_agent("olla", envs), envs.reset(seed=0), None, 0
    for _ in range(100):
        actions, state = agent.predict(observations, state)
        observations, rewards, *_, info = envs.step(actions)
        errors += (rewards - info["expected_utility"]) / 100
    assert abs(errors.mean()) < 3.5 * errors.std() / np.sqrt(200) < 0.03


@pytest.mark.parametrize("delay", [1, 3])
def test_the_genie_knows_the_channel_of_some_slots_ago(delay):
    env = gym.make(FEEDBACK, feedback_delay=delay, info=["true_gain", "genie_gain"])
    env.reset(seed=0)
    infos = [env.step(env.action_space.sample())[4] for _ in range(delay + 1)]
    rho = slot_correlation(9.83, 3.5, 1)
    assert rho == pytest.approx(0.99, abs=1e-4)
    np.testing.assert_allclose(infos[-1]["genie_gain"], rho ** (2 * delay) * infos[0]["true_gain"])


@pytest.mark.parametrize("delay", [1, 3])
def test_an_observation_depends_on_the_channel_only_through_outcomes_that_have_arrived(delay):
    """Among many channels under the same actions, two observations are equal exactly where those outcomes are."""
    envs = gym.make_vec(FEEDBACK, 200, n_subchannels=2, feedback_delay=delay, info="decoded")
    observations, _ = envs.reset(seed=0)
    assert len(np.unique(observations, axis=0)) == 1
    heard = [np.zeros((200, 1))]
    for slot in range(delay + 2):
        observations, *_, info = envs.step(np.tile([np.sin(slot), 0.3, -0.8, -0.7, 1, 1], (200, 1)))
        heard.append(info["decoded"].reshape(200, -1))
        arrived = np.hstack(heard[: max(slot + 3 - delay, 1)])
        counts = [len(np.unique(one, axis=0)) for one in (observations, arrived, np.hstack([observations, arrived]))]
        assert counts[0] == counts[1] == counts[2]
    assert counts[0] > 10
    env = gym.make(FEEDBACK)
    env.reset(seed=0)
    assert list(env.step(env.action_space.sample())[4]) == ["expected_utility"]
    assert np.ptp(env.unwrapped.slot.belief.mean_gain) == 0


def test_decoding_draws_do_not_depend_on_earlier_actions():
    outcomes = []
    for first in (-1.0, 0.5):
        env = gym.make(FEEDBACK, info="decoded")
        env.reset(seed=0)
        env.step(np.full(24, first))
        outcomes.append([env.step(np.repeat([0, -0.7, 1], 8))[4]["decoded"] for _ in range(10)])
    np.testing.assert_array_equal(*outcomes)


def test_the_memory_is_as_documented():
    env = gym.make(FEEDBACK, snr_db=60, memory_half_lives=[1]).unwrapped
    env.reset(seed=0)
    env.step(np.repeat([-1, -1, 1], 8))
    parts = env.split_observation(env.step(np.repeat([1, -1, 1], 8))[0])
    assert parts["acks"][0, :, 0].tolist() == [0.25, 0, 0, 0.5] and not parts["naks"].any()
    assert parts["ack_threshold"][0, 0, 0] == pytest.approx(np.log10(np.log(2) / (0.5 * 1e6)) / 2)
    assert (parts["last_outcome"][0], parts["last_user"][0]) == (1, 3.5 / 4)


def test_there_is_a_regret_on_every_slot():
    env = RecordRegret(gym.make(FEEDBACK))
    env.reset(seed=0)
    assert all(env.step(env.action_space.sample())[4]["regret"] > 0 for _ in range(5))


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"pilot_snr_db": 0}, "more than the genie"),
        ({"csi_delay": 1, "feedback_delay": 2}, "more than the genie"),
        ({"estimator": lambda rng, h: h}, "more than the genie"),
        ({"utility": "capacity"}, "no codewords"),
    ],
)
def test_what_the_genie_cannot_bound_is_refused(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        gym.make(FEEDBACK, **keywords)


@pytest.mark.parametrize("mcs", ["qam", "nr"])
def test_listening_pays_and_no_baseline_is_a_genie(mcs):
    report = evaluate(FEEDBACK, ["particle-dsra", "thompson", "olla", "dsra"], slots=600, mcs=mcs, seed=2)
    deaf = report.agents.pop("dsra")
    assert all(deaf.utility * 1.1 < score.utility < 0.97 * report.bound for score in report.agents.values())
    assert "no genie" in deaf.notes[0] and 0 < report.agents["olla"].figures["block_error_rate"] < 0.6


def test_olla_settles_at_its_target():
    env = gym.make(FEEDBACK, mcs="nr", n_users=1, snr_db=15, horizon=1000, speed_kmh=3)
    olla = OLLA(env, step_db=0.5, target=0.1, start_db=-3.0, per_subchannel=True)
    assert evaluate(env, {"olla": olla}, slots=3000).agents["olla"].figures["block_error_rate"] == pytest.approx(
        0.1, abs=0.025
    )


@pytest.mark.parametrize("name", ["olla", "thompson", "particle-dsra"])
def test_a_batch_keeps_each_envs_memory_in_its_state(name):
    envs, env = gym.make_vec(FEEDBACK, 3), gym.make(FEEDBACK)
    plays = []
    for one, seed in ((envs, 0), (env, 2)):
        agent, (observation, _), state = make_agent(name, one), one.reset(seed=seed), None
        for _ in range(8):
            action, state = agent.predict(observation, state)
            observation = one.step(action)[0]
        plays.append(observation)
    np.testing.assert_allclose(plays[0][2], plays[1], atol=1e-6)


def test_the_frame_shows_each_outcome():
    env = gym.make(FEEDBACK, render_mode="ansi", info="decoded")
    env.reset(seed=0)
    decoded = env.step(np.repeat([0, -0.7, 1], 8))[4]["decoded"][:, 0]
    assert ["ACK" in line for line in env.render().splitlines()[-8:]] == decoded.tolist()
