"""CQI reports, and the agents that act on them."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from ofdma_agents import evaluate, make_agent
from ofdma_agents.base.agent import situation_in
from ofdma_agents.base.seeds import Purpose
from ofdma_agents.csi.cqi.kalman import KalmanTracker
from ofdma_agents.csi.cqi.updates import hear_block, hear_groups
from ofdma_agents.scoring.scorer import Scorer
from ofdma_experiments import xr_capacity
from ofdma_experiments.against_sionna import compare
from ofdma_experiments.xr_load import trivial_shares
from ofdma_gym.nr.adaptation import CQIReports

CQI, XR = "OFDMA-SRA-5G-CQI-v0", "OFDMA-SRA-5G-XR-v0"
SMALL = {"resource_blocks": 8, "n_users": 2}


def action(users, mcs, n_users):
    return np.append(users, np.full(n_users, mcs))


def fields(env, observation):
    return env.unwrapped.split_observation(observation)


def test_the_cqi_id_is_the_5g_id_with_reports():
    envs = gym.make(CQI), gym.make("OFDMA-SRA-5G-v0", csi="cqi")
    played = envs[0].action_space.sample()
    np.testing.assert_equal(*([env.reset(seed=0), env.step(played), env.step(played)] for env in envs))


@pytest.mark.parametrize(("period", "delay"), [(10, 4), (3, 0), (1, 7)])
def test_a_report_is_the_quantised_channel_of_its_age(period, delay):
    env = gym.make(CQI, cqi_period=period, cqi_delay=delay, cqi_error_db=0, info=["true_gain"])
    env.reset(seed=0)
    quantiser, truth, seen = CQIReports(env.unwrapped.simulation.link.carrier), [], []
    for _ in range(50):
        observation, *_, info = env.step(env.action_space.sample())
        truth.append(10 * info["true_gain"]), seen.append(fields(env, observation))
    cqi, offsets = quantiser.report(np.array(truth))
    all_ages = []
    for now, shown in list(enumerate(seen, 1))[35:-1]:
        all_ages.append(ages := np.rint(shown["cqi_age"] * (period + delay)).astype(int))
        for user, older in np.ndindex(8, 3):
            measured = now - ages[user] - older * period
            assert round(15 * shown["cqi"][user, older]) == cqi[measured, user]
            assert (2 * shown["subband_offset"][:, user, older] == offsets[measured, :, user]).all()
        levels = np.rint(15 * shown["cqi"][:, 0] + 2 * shown["subband_offset"][..., 0]).clip(0, 15).astype(int)
        assert 20 * shown["gain"] == pytest.approx(np.take_along_axis(quantiser.subband_db, levels, axis=1), abs=1e-4)
    assert set(np.ravel(all_ages)) == set(range(delay, delay + period))


def test_the_measurement_error_has_the_spread_that_is_asked_for():
    keywords = {"channel": lambda rng, shape: np.ones(shape), "resource_blocks": 2, "n_users": 1, "cqi_error_db": 3}
    envs = gym.make_vec(CQI, 300, **keywords)
    cqi = np.rint(15 * fields(envs, envs.reset(seed=0)[0])["cqi"]).ravel()
    needed = CQIReports(envs.unwrapped.simulation.link.carrier).wideband_db
    assert [(cqi >= level).mean() for level in range(1, 16)] == pytest.approx(
        stats.norm.sf(needed[1:], 10, 3), abs=0.06
    )


@pytest.mark.parametrize("env_id", [CQI, XR])
def test_channels_that_give_the_same_reports_and_outcomes_give_the_same_observations(env_id):
    """One cell's gains are all 0.001 dB higher. Every SINR of another is far past what any CQI or MCS tells apart."""
    for gains, others in (([3, -4], [3.001, -3.999]), ([70, -70], [90, -90])):
        keywords = SMALL | {"cell_radius_m": None, "action_mode": "multidiscrete", "info": ["true_gain"]}
        envs = [gym.make(env_id, path_gains_db=one, reward="ack", **keywords) for one in (gains, others)]
        assert np.array_equal(*(env.reset(seed=0)[0] for env in envs))
        for slot in range(30):
            ours, theirs = (env.step(action([slot % 2, 0, 1, 1], 4, 2)) for env in envs)
            assert np.array_equal(ours[0], theirs[0]) and ours[1] == theirs[1]
            assert (ours[4]["true_gain"] != theirs[4]["true_gain"]).all()


@pytest.mark.parametrize(("cqi_delay", "feedback_delay"), [(4, 4), (2, 5), (5, 2)])
def test_nothing_is_heard_of_the_channel_before_the_genie_knows_it(cqi_delay, feedback_delay):
    keywords = {"cqi_delay": cqi_delay, "feedback_delay": feedback_delay, "cqi_period": 1, "snr_db": 30, "load": 5}
    env = gym.make(XR, action_mode="multidiscrete", **SMALL, **keywords)
    env.reset(seed=0)
    played, delay = action([0, 0, 1, 1], 4, 2), env.unwrapped.simulation.csi.genie_delay
    for _ in range(40):
        env.step(played)
    faded = pickle.loads(pickle.dumps(env))
    faded.unwrapped.simulation.link.fading.state *= 0
    are_alike = [np.array_equal(env.step(played)[0], faded.step(played)[0]) for _ in range(delay)]
    assert delay == min(cqi_delay, feedback_delay) and are_alike == [True] * (delay - 1) + [False]


def test_the_offset_takes_one_step_for_each_block_once_it_is_heard():
    env = gym.make(CQI, path_gains_db=[60, -60], cell_radius_m=None, action_mode="multidiscrete", **SMALL)
    env.reset(seed=0)
    offsets = [20 * fields(env, env.step(action([0, 0, 0, 1], 9, 2))[0])["outcome_offset"] for _ in range(6)]
    assert offsets == pytest.approx(np.outer([0, 0, 0, 1, 2, 3], [0.5 / 9, -0.5]))


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"link": "paper"}, "needs link='nr'"),
        ({"n_cells": 3}, "one cell"),
        ({"cqi_period": 0}, "cqi_period"),
        ({"cqi_delay": 1.5}, "cqi_delay"),
        ({"cqi_error_db": float("nan")}, "cqi_error_db"),
        ({"csi_delay": 4}, "see cqi_delay"),
        ({"pilot_snr_db": 3}, "see cqi_delay"),
    ],
)
def test_bad_settings_are_refused(keywords, words):
    with pytest.raises(ValueError, match=words):
        gym.make(CQI, **keywords)


@pytest.mark.parametrize("env_id", [CQI, XR])
def test_a_trace_is_scored_against_perfect_csi(env_id):
    trace = np.random.default_rng(0).normal(size=(100, 6, 2, 2)).view(complex)[..., 0]
    keywords = {"traffic": {"kind": "voice", "period_ms": 1}} if env_id == XR else {}
    report = evaluate(env_id, ["kalman", "proportional-fair"], slots=20, horizon=20, trace=trace, **keywords)
    assert report.bound == report.perfect_csi_bound and min(one.utility for one in report.agents.values()) > 0


@pytest.mark.parametrize("snr_db", [-60, 60])
@pytest.mark.parametrize(
    "keywords",
    [{"speed_kmh": None}, {"speed_kmh": 0, "cqi_error_db": 0}, {"bandwidth_mhz": 100, "cqi_delay": 0}],
    ids=["no memory", "still", "wide"],
)
def test_the_filter_stands_extremes(keywords, snr_db):
    env = gym.make(XR, snr_db=snr_db, n_users=2, **keywords)
    agent, (observation, _), state = make_agent("kalman", env), env.reset(seed=0), None
    for _ in range(40):
        played, state = agent.predict(observation, state)
        observation = env.step(played)[0]
        assert observation in env.observation_space and np.isfinite(state[0]).all()
    assert env.unwrapped.simulation.task.total("delivered").any() == (snr_db > 0)


@pytest.mark.parametrize("kind", ["group", "block"])
def test_an_update_has_the_moments_of_the_draws_that_agree_with_it(kind):
    rng = np.random.default_rng(0)
    mean, covariance = np.array([3.0, 3.5, 3.2]), 0.1 * (np.eye(3) + 1)
    drawn = rng.multivariate_normal(mean, covariance, 200_000)
    if kind == "group":
        told = drawn[:, 0]
        hear_groups(mean, covariance, np.array([3.1, -np.inf]), np.array([3.6, np.inf]), np.full(2, 0.01))
    else:
        told = np.sqrt(-8 * np.log(np.exp(-(drawn[:, :2] ** 2) / 8) @ [0.8, 0.2]))
        half = np.linalg.qr(rng.normal(size=(32, 3)))[0] * np.sqrt(32)
        hear_block(mean, covariance, np.vstack([half, -half]), np.array([4, 1]), 8.0, 3.1, 3.6, 0.01)
    kept = drawn[np.abs(told + rng.normal(0, 0.1, len(drawn)) - 3.35) < 0.25]
    assert mean == pytest.approx(kept.mean(axis=0), abs=0.01) and covariance == pytest.approx(np.cov(kept.T), abs=0.01)


def test_the_filter_is_nearer_the_channel_than_the_report_and_knows_how_near():
    envs = gym.make_vec(CQI, 6)
    simulation, (observations, _) = envs.unwrapped.simulation, envs.reset(seed=0)
    tracker, errors = KalmanTracker(simulation), []
    memory, _ = np.zeros((6, *tracker.memory_shape)), envs.action_space.seed(0)
    for _ in range(40):
        situation, fading = situation_in(simulation, observations), simulation.link.fading
        belief, truth = tracker.corrected(situation, memory).model, np.sqrt(fading.true_gain(fading.state))
        estimates = np.sqrt([belief.mean + belief.variance / 2, situation.model.mean])
        errors.append([*(estimates - truth) ** 2, belief.variance / 2] / fading.variance_of(fading.mode_variance))
        observations = envs.step(envs.action_space.sample())[0]
    filtered, reported, claimed = np.mean(errors, axis=(0, 2, 3, 4))
    assert filtered == pytest.approx(claimed, rel=0.3) and filtered < 0.8 * reported


@pytest.mark.parametrize(("env_id", "rule", "horizon"), [(CQI, "proportional-fair", 60), (XR, "edf", 100)])
def test_the_filter_beats_olla_which_beats_round_robin(env_id, rule, horizon):
    env = gym.make(env_id, horizon=horizon)
    scorer = Scorer(env, Purpose.EVALUATION, 0, np.full(5, horizon))
    kalman, olla, turns = (scorer.play(make_agent(name, env)).utility.sum() for name in ("kalman", rule, "round-robin"))
    assert kalman > olla > turns


def test_a_block_with_a_lost_bit_is_no_first_transmission():
    """The first packet is tried in slots 0 and 4 with MCS 28, and arrives in slot 8. The second needs one try."""

    class Stubborn:
        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            slot = 0 if state is None else state + 1
            return action([0 if slot % 4 == 0 and slot <= 16 else 1], 25 if slot < 8 else 0, 1), slot

    traffic = {"function": lambda rng, ms: ([0.0, 6.0, 8.0], [50.0, 50.0, 50.0]), "deadline_ms": 10}
    keywords = {"channel": lambda rng, shape: np.ones(shape), "resource_blocks": 2, "n_users": 1, "load": 1}
    report = evaluate(XR, Stubborn(), slots=24, horizon=24, traffic=traffic, action_mode="multidiscrete", **keywords)
    figures = report.agents["Stubborn"].figures
    assert (figures["block_error_rate"], figures["first_transmission_error_rate"]) == (2 / 5, 1 / 3)
    assert figures["on_time"] == figures["satisfied_users"] == 1


def test_round_robin_shares_the_groups_among_those_who_wait():
    traffic = [{"function": lambda rng, ms, bits=bits: ([0.0], [bits]), "name": str(bits)} for bits in (1e6, 0, 2e6)]
    env = gym.make(XR, n_users=3, resource_blocks=8, traffic=traffic, action_mode="multidiscrete")
    agent, (observation, _) = make_agent("round-robin", env), env.reset(seed=0)
    first, state = agent.predict(observation)
    second, _ = agent.predict(env.step(first)[0], state)
    assert first[:4].tolist() == [0, 2, 0, 2] and second[:4].tolist() == [2, 0, 2, 0]


def test_a_frame_has_the_reports_the_outcomes_and_the_queues():
    env = gym.make(XR, render_mode="ansi", action_mode="multidiscrete", **SMALL)
    env.reset(seed=0)
    shown = fields(env, env.step(action([0, 0, 1, 1], 4, 2))[0])
    lines = env.render().splitlines()
    user, cqi, age, *offsets = map(int, lines[lines.index("user  CQI  age  subband offsets") + 2].split())
    assert (user, cqi, age) == (1, round(15 * shown["cqi"][1, 0]), round(14 * shown["cqi_age"][1]))
    assert offsets == (2 * shown["subband_offset"][:, 1, 0]).tolist()
    assert "from user 1" in env.render() and "kbit queued" in env.render()


def test_a_light_load_is_trivial_and_a_heavy_one_is_not():
    assert list(trivial_shares([1e-4, 10], 2, horizon=40, snr_db=30, **SMALL)) == [(1e-4, 1.0), (10, 0.0)]


def test_fewer_users_are_satisfied_in_a_fuller_cell():
    shares = xr_capacity.satisfied_shares(["edf"], [1, 16], slots=400)
    assert shares[0, 0, 0] > shares[0, 1, 0]
    assert xr_capacity.plot(["edf"], [1, 16], shares).axes[0].lines[0].get_ydata().tolist() == shares[0, :, 0].tolist()


@pytest.mark.parametrize("env_id", [CQI, XR])
def test_throughput_is_the_same_in_sionna(env_id):
    pytest.importorskip("sionna")
    ours, sionnas = compare(env_id, agents=["proportional-fair"], slots=40, horizon=40, **SMALL).throughputs(
        "proportional-fair", "cell_mbps"
    )
    assert ours > 0 and sionnas == pytest.approx(ours, rel=0.015)
