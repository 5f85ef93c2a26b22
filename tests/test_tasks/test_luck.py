"""The bound on the mean, for returns that follow real outcomes."""

import functools
import itertools
import json
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from scipy.optimize import linprog

from ofdma_agents import RecordRegret, Scoring, VectorRecordRegret, evaluate, make_agent
from ofdma_agents.base.seeds import Purpose
from ofdma_agents.scoring.scorer import Scorer
from ofdma_agents.scoring.scores import checked_regrets
from ofdma_agents.storage.remembered import forgetting
from ofdma_agents.tasks.traffic import scoring
from ofdma_agents.tasks.traffic.luck import other_draws
from ofdma_gym.tasks import Task

TRAFFIC, XR = "OFDMA-SRA-Traffic-v0", "OFDMA-SRA-XR-v0"
B, RATES, POWER = np.array([0.5, 0.1]), np.array([1, 2]), 4.0
# One subchannel, whose slot carries a bit for each bit a channel use. A reward is then the value of the bits delivered.
TINY = {"n_subchannels": 1, "n_taps": 1, "delay_profile": None, "cell_radius_m": None, "subchannel_spacing_khz": 1}
TINY |= {"mcs": {"a": 1, "b": B.tolist(), "rate": RATES.tolist()}, "snr_db": 10 * np.log10(POWER)}


@pytest.fixture(autouse=True)
def no_kept_bounds():
    with forgetting():
        yield


def one_packet(bits, deadline, value=1.0):
    return {"function": lambda rng, ms: ([0.0], [bits]), "deadline_ms": deadline, "value": value, "name": f"v{value}"}


def scorer_of(n_episodes, **keywords):
    """It spares the bound for perfect CSI."""
    return Scorer(gym.make(TRAFFIC, **keywords), Purpose.EVALUATION, 0, np.full(n_episodes, keywords["horizon"]))


def success(mean, variance):
    """(..., MCSs) the closed form of 1 − E exp(−b·p·|h|²)."""
    spread = 1 + B * POWER * variance
    return 1 - np.exp(-B * POWER * np.asarray(mean)[..., None] / spread) / spread


@pytest.mark.parametrize("pay_for", ["bits", "packets"])
@pytest.mark.parametrize("seed", range(4))
def test_without_memory_the_bound_is_a_linear_programs_and_above_dynamic_programmings(seed, pay_for):
    rng, horizon = np.random.default_rng(seed), 4
    sizes, deadlines, values = rng.integers(1, 5, 2), rng.integers(2, 5, 2), rng.uniform(0.5, 2, 2)
    gains_db = rng.uniform(-5, 5, 2)
    chance = np.array([success(0.0, 10 ** (one / 10)) for one in gains_db])

    @functools.cache
    def best(now, left):
        if now == horizon:
            return 0.0
        options = [idle := best(now + 1, left)]
        for k, m in itertools.product(np.flatnonzero((now < deadlines) & (np.array(left) > 0)), range(2)):
            sent = min(RATES[m], left[k])
            paid = sent if pay_for == "bits" else sizes[k] * (sent == left[k])
            later = best(now + 1, tuple(one - sent * (i == k) for i, one in enumerate(left)))
            options.append(chance[k, m] * (values[k] * paid + later) + (1 - chance[k, m]) * idle)
        return max(options)

    traffic = list(map(one_packet, sizes.tolist(), deadlines.tolist(), values.tolist()))
    keywords = {"n_users": 2, "horizon": horizon, "speed_kmh": None, "path_gains_db": gains_db, "pay_for": pay_for}
    bound = horizon * scorer_of(1, csi="acks", traffic=traffic, **TINY, **keywords).bound
    assert bound >= best(0, tuple(sizes))

    # The share of each slot that each user has with each MCS and each power.
    powers = POWER * np.geomspace(0.02, 50, 80)
    t, k, m, p = (one.ravel() for one in np.meshgrid(range(horizon), range(2), range(2), powers, indexing="ij"))
    bits = RATES[m] * (1 - 1 / (1 + B[m] * p * 10 ** (gains_db[k] / 10))) * (t < deadlines[k])
    in_slot, of_user = t == np.arange(horizon)[:, None], k == np.arange(2)[:, None]
    limits = [*[1] * horizon, *[POWER] * horizon, *sizes]
    fluid = -linprog(-values[k] * bits, np.vstack([in_slot, in_slot * p, of_user * bits]), limits).fun
    assert fluid * (1 - 1e-9) <= bound <= 1.01 * fluid


@pytest.mark.parametrize("bits", [3, 8])
def test_with_memory_the_mean_bound_is_above_the_best_policy_of_a_genie(bits):
    """Dynamic programming over the bits left and the gain of the slot before, which is all that a genie needs."""
    keywords = TINY | {"n_users": 1, "horizon": 4, "speed_kmh": 30, "csi": "acks", "traffic": one_packet(bits, 4)}
    kept = gym.make(TRAFFIC, **keywords).unwrapped.simulation.link.fading.correlation ** 2
    edges = stats.expon.ppf(np.linspace(0, 1, 201))
    gains = stats.expon.ppf((np.arange(200) + 0.5) / 200)
    moves = np.diff(stats.ncx2.cdf(2 * edges / (1 - kept), 2, 2 * kept * gains[:, None] / (1 - kept)))
    arrives, worth = success(gains, 0.0), np.zeros((bits + 1, 200))
    for _ in range(4):
        after = [
            [one * (min(rate, left) + worth[max(left - rate, 0)]) + (1 - one) * worth[left] for left in range(bits + 1)]
            for one, rate in zip(arrives.T, RATES, strict=True)
        ]
        worth = np.max(np.array(after) @ moves.T, axis=0)
    best = worth[bits].mean() / 4

    scorer = scorer_of(60, **keywords)
    score = scorer.score(make_agent("edf", scorer.stage.env))
    error = np.ptp(score.intervals["utility"]) / 2
    assert score.utility - error < best < scorer.bound + (error if bits == 8 else 0)
    assert scorer.bound < (1.15 if bits == 8 else 1.3) * best  # with 8 bits the queue never empties, and it is tight


class Sticker:
    """Tries each user for a slot, and then keeps to the one that was served the most. It reads nothing else."""

    def __init__(self, env):
        self.split = env.unwrapped.split_observation

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        slot = 0 if state is None else state + 1
        user = slot if slot < 4 else self.split(observation)["served"].argmax()
        return np.array([(user + 0.5) / 2 - 1, 0.5, 1], np.float32), slot


def test_a_policy_that_reads_its_queues_passes_the_pilots_bound_and_not_the_genies():
    keywords = TINY | {"n_users": 4, "horizon": 30, "speed_kmh": 1, "pilot_snr_db": -30, "traffic": one_packet(1e3, 30)}
    under_pilots = scorer_of(3, **keywords).bound
    scorer = scorer_of(16, reward="realized", **keywords)
    score = scorer.score(Sticker(scorer.stage.env))
    assert score.intervals["utility"][0] > 1.1 * under_pilots and score.intervals["regret"][0] > 0


@pytest.mark.parametrize(
    "keywords", [{}, {"pilot_period": 2}, {"csi_delay": 3}, {"pilot_period": 2, "pilot_snr_db": None}, {"csi": "acks"}]
)
def test_nothing_that_a_scheduler_knows_predicts_the_informed_beliefs_error(keywords):
    envs = gym.make_vec(TRAFFIC, 3000, task="slot", n_users=1, **TINY, **keywords)
    envs.reset(seed=0)
    simulation = envs.unwrapped.simulation
    for _ in range(2):
        before = simulation.knowing(simulation.link.fading.state).mean.ravel()
        simulation.advance()
        truth, informed = simulation.knowing(simulation.link.fading.state).mean.ravel(), simulation.informed_slots
        error = truth - (informed.mean + informed.variance).ravel()
        for known in (1, before, simulation.model.mean.ravel()):
            assert abs(np.mean(error * known)) <= 4 * np.std(error * known) / np.sqrt(3000) + 1e-12


def test_other_draws_have_the_episodes_path_gains_and_none_of_its_fading():
    envs = gym.make_vec(TRAFFIC, 3, reward="ack", speed_kmh=0)
    envs.reset(seed=0)
    simulation = envs.unwrapped.simulation
    fading = simulation.link.fading
    average, real = fading.variance_of(fading.mode_variance), fading.true_gain(fading.state)
    drawn = np.array([one.mean + one.variance for one in other_draws(simulation, 400)]) / average
    assert np.abs(drawn.mean(axis=(0, 2)) - 1).max() < 0.15
    assert abs(np.corrcoef(drawn.mean(axis=0).ravel(), (real / average).ravel())[0, 1]) < 0.25
    assert np.array_equal(real, fading.true_gain(fading.state))


@pytest.mark.parametrize(("env_id", "reward"), [(TRAFFIC, "ack"), (XR, "realized")])
def test_tables_and_json_say_that_the_bound_is_on_the_mean(cli, env_id, reward):
    words = "evaluate", env_id, "--agent", "edf", "--slots", 20, "--set", "horizon=10"
    assert "a lucky episode may pass it" in cli(*words, "--set", f"reward={reward}")[1]
    printed = json.loads(cli(*words, "--set", f"reward={reward}", "--json")[1])
    assert printed["holds_on_mean"] and printed["bound"] > 0 and printed["agents"]["edf"]["regret"] is not None
    assert "lucky" not in cli(*words)[1]


@pytest.mark.parametrize("keywords", [{"n_cells": 2}, {"channel": lambda rng, shape: rng.normal(size=shape)}])
def test_where_no_genie_is_exact_the_bound_is_that_of_perfect_csi(keywords):
    sizes = {"n_subchannels": 2, "n_users": 2, "horizon": 3, "traffic": one_packet(1e6, 3)}
    report = evaluate(TRAFFIC, "edf", slots=3, reward="ack", **sizes, **keywords)
    assert report.holds_on_mean and report.bound == report.perfect_csi_bound > 0


LUCKY = TINY | {"n_users": 1, "horizon": 2, "speed_kmh": None, "csi": "acks", "traffic": one_packet(9, 2)}


def recorded(env, seeds):
    regrets = []
    for seed in seeds:
        env.reset(seed=seed)
        regrets.append([env.step(np.broadcast_to([0, -1, 1], env.action_space.shape))[4]["regret"] for _ in range(2)])
    return np.array(regrets)


def test_a_recorded_regret_is_below_0_after_luck_and_right_on_average():
    regrets = recorded(VectorRecordRegret(gym.make_vec(TRAFFIC, 40, **LUCKY)), [0])[0]
    bound = 2 * scorer_of(1, **LUCKY).bound
    assert not regrets[0].any() and set((bound - regrets[1]).round(9)) == {0, 1, 2} and regrets.min() < 0
    assert regrets[1].mean() == pytest.approx(bound - 2 * success(0.0, 1.0)[0], abs=0.3)
    lucky = int(regrets[1].argmin())  # to play it again is no sign that the bound is wrong
    assert recorded(RecordRegret(gym.make(TRAFFIC, **LUCKY)), [lucky] * 20)[:, 1] == pytest.approx(regrets[1].min())


def test_a_mean_far_past_its_bound_is_an_error(monkeypatch):
    monkeypatch.setattr(scoring, "mean_bound", lambda *given: (0.5,))
    with pytest.raises(ValueError, match="over 60 episodes, and by far more than chance"):
        scorer_of(60, **LUCKY).score(SimpleNamespace(predict=lambda *given, **named: (np.array([0, -1, 1.0]), None)))
    with pytest.raises(ValueError, match="far more than chance"):
        recorded(RecordRegret(gym.make(TRAFFIC, **LUCKY)), range(60))


@pytest.mark.parametrize("count", [1, 2, 10, 100])
@pytest.mark.parametrize("chance", [0.02, 0.5, 0.98])
def test_chance_alone_is_no_error(count, chance):
    for returns in np.random.default_rng(0).random((100, count)) < chance:
        assert checked_regrets(np.full(count, chance), 1.0 * returns, on_mean=True) == pytest.approx(chance - returns)
    with pytest.raises(ValueError, match="no score"):
        checked_regrets(np.full(count, np.nan), np.zeros(count), on_mean=True)


class AcknowledgedScoring(Scoring):
    holds_on_mean = True

    def bound(self, slots, n_slots, index, script):
        return self.oracle.prove(slots).worth.sum() / self.task.n_subchannels


class Acknowledged(Task):
    is_sequential, scoring = True, AcknowledgedScoring

    def settle(self, outcome):
        return (outcome.paid.sum(axis=1) / self.n_subchannels,) * 2


def test_a_users_own_bound_may_be_on_the_mean(monkeypatch):
    keywords = TINY | {"task": f"{__name__}:Acknowledged", "reward": "ack", "n_users": 2, "horizon": 3, "speed_kmh": 1}
    env = gym.make(TRAFFIC, pilot_snr_db=-30, **keywords)
    report = evaluate(env, make_agent("dsra", env), slots=300)
    assert report.holds_on_mean and report.bound > 1.05 * (RATES * success(0.0, 1.0)).max()  # it is the genie's
    monkeypatch.setattr(AcknowledgedScoring, "holds_on_mean", False)
    with pytest.raises(ValueError, match="passed its bound"):
        evaluate(env, "dsra", slots=300)
