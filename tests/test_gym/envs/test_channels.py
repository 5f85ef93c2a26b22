"""Simulated channels have the statistics that their keywords imply, and beliefs are calibrated."""

import csv

import gymnasium as gym
import numpy as np
import pytest
from scipy import special, stats

from ofdma_agents import make_agent
from ofdma_gym import RicianBelief
from ofdma_gym.radio import profiles

MOVING = {"speed_kmh": 30, "delay_profile": "EVA", "pilot_snr_db": 0}


def simulation(n_envs, **keywords):
    env = gym.make_vec("OFDMA-SRA-v0", n_envs, **{"n_subchannels": 12, "n_users": 4} | keywords)
    env.reset(seed=0)
    return env.simulation


def frequency_correlation(channel):
    return np.mean(channel * channel[:, :1].conj(), axis=(0, 2))


def test_equal_taps_have_the_papers_correlation_and_error_variance():
    channel = simulation(3000, n_taps=3).link.fading.channel()
    expected = np.exp(-2j * np.pi * np.outer(np.arange(12), range(3)) / 12).mean(axis=1)
    assert frequency_correlation(channel) == pytest.approx(expected, abs=0.04)
    assert simulation(1, n_subchannels=64).slot(0).belief.error_variance == pytest.approx(1 / 4.2)


def test_a_delay_profile_sets_the_correlation_in_frequency():
    profile = {"delays_ns": [0, 100, 400], "powers_db": [0, -3, -6]}
    channel = simulation(3000, delay_profile=profile, subchannel_spacing_khz=360).link.fading.channel()
    powers = 10 ** (np.array([0, -0.3, -0.6]))
    expected = np.exp(-2j * np.pi * 360e3 * np.outer(np.arange(12), [0, 100e-9, 400e-9])) @ powers / powers.sum()
    assert frequency_correlation(channel) == pytest.approx(expected, abs=0.04)


@pytest.mark.parametrize(
    ("name", "asked", "spread_ns"),
    [
        ("TDL-A", 100, 100),
        ("TDL-B", 30, 30),
        ("TDL-C", None, 300),
        ("EPA", None, 43),
        ("EVA", None, 357),
        ("ETU", None, 991),
        ("EVA", 50, 50),
    ],
)
def test_profiles_have_their_rms_delay_spread(name, asked, spread_ns):
    delays, powers = profiles.paths(name, asked)
    assert np.sqrt(powers @ delays**2 - (powers @ delays) ** 2) * 1e9 == pytest.approx(spread_ns, rel=0.01)


def test_profiles_match_the_standards_tables(data_dir):
    rows = list(csv.DictReader((data_dir / "delay_profiles.csv").read_text().splitlines()))
    for name in {row["profile"] for row in rows}:
        delays, decibels = np.array(
            [[row["delay"], row["power_db"]] for row in rows if row["profile"] == name], float
        ).T
        ours = profiles.paths(name, 1.0 if name.startswith("TDL") else None)
        assert ours[0] == pytest.approx(delays * 1e-9, abs=1e-18)
        assert ours[1] == pytest.approx(10 ** (decibels / 10) / (10 ** (decibels / 10)).sum())


def test_speed_sets_the_correlation_in_time():
    batch = simulation(3000, speed_kmh=60, carrier_ghz=2.0, slot_ms=1.0)
    rho, first = special.j0(2 * np.pi * (60 / 3.6) * 2e9 / 3e8 * 1e-3), batch.link.fading.channel()
    for lag in range(1, 6):
        batch.advance()
        assert np.mean(batch.link.fading.channel() * first.conj()) == pytest.approx(rho**lag, abs=0.03)
        assert np.mean(np.abs(batch.link.fading.channel()) ** 2) == pytest.approx(1, abs=0.03)


def test_users_have_their_path_gains():
    gains = np.abs(simulation(2000, path_gains_db=[0, -20, 10, 3]).link.fading.channel()) ** 2
    assert 10 * np.log10(gains.mean(axis=(0, 1))) == pytest.approx([0, -20, 10, 3], abs=0.3)


def test_a_drop_is_uniform_on_the_ring_with_log_normal_shadowing():
    def drop_db(**cell):
        return 10 * np.log10(
            simulation(500, cell_radius_m=200, **cell).link.fading.mode_variance.sum(axis=1).ravel() / 12
        )

    squared_distance = 10 ** (-drop_db(shadowing_db=0, path_loss_exponent=4) / 20) * (35**2 + 200**2) / 2
    assert stats.kstest(squared_distance, stats.uniform(35**2, 200**2 - 35**2).cdf).pvalue > 1e-3
    assert stats.kstest(drop_db(path_loss_exponent=0), stats.norm(0, 8).cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        MOVING,
        MOVING | {"csi_delay": 3, "pilot_period": 4, "cell_radius_m": 250},
        MOVING | {"csi_delay": 1, "pilot_snr_db": None, "path_gains_db": [0, 10, -10, 5]},
        {"channel": lambda rng, shape: np.cumsum(rng.normal(size=(shape[0], 2 * shape[1])).view(complex), axis=0)},
    ],
)
def test_the_true_gain_is_uniform_under_the_belief(keywords):
    batch = simulation(1000, **keywords)
    for slot in range(7):
        mean, variance = batch.model.mean, batch.model.variance
        ranks = stats.ncx2.cdf(2 * np.abs(batch.link.fading.channel()) ** 2 / variance, 2, 2 * mean / variance)
        assert stats.kstest(ranks[:, slot].ravel(), "uniform").pvalue > 1e-3, slot
        batch.advance()


def test_the_belief_is_the_exact_posterior():
    """Against one joint Gaussian over every pilot that has arrived."""
    batch = simulation(1, **MOVING | {"csi_delay": 2, "pilot_period": 3})
    delays, powers = profiles.paths("EVA", None)
    lags = np.subtract.outer(np.arange(12), np.arange(12))
    covariance, rho = np.exp(-2j * np.pi * 180e3 * lags[..., None] * delays) @ powers, batch.link.fading.correlation
    for slot in range(8):
        sent = np.arange(-2, slot - 1, 3)
        cross = np.kron(rho ** (slot - sent), covariance)
        pilots = np.kron(rho ** np.abs(np.subtract.outer(sent, sent)), covariance) + np.eye(12 * len(sent))
        expected = np.diag(covariance - cross @ np.linalg.solve(pilots, cross.conj().T)).real
        assert batch.slot(0).belief.error_variance[:, 0] == pytest.approx(expected, rel=1e-7)
        batch.advance()


@pytest.mark.parametrize(
    ("env_id", "reward"),
    [(f"OFDMA-SRA-{name}-v0", reward) for name in ("Small", "NR", "Budget") for reward in ("realized", "ack")]
    + [("OFDMA-SRA-Pricing-v0", "realized")],
)
def test_the_mean_paid_reward_is_the_expected_one(env_id, reward):
    env = gym.make_vec(env_id, 1000, reward=reward, n_subchannels=4)
    agent, (observations, _), surplus = make_agent("equal-power", env), env.reset(seed=0), 0
    for _ in range(4):
        observations, rewards, _, _, info = env.step(agent.predict(observations)[0])
        surplus = surplus + (rewards - info["expected_utility"]) / 4
    assert abs(surplus.mean()) < 4 * stats.sem(surplus) < 0.1 * info["expected_utility"].mean()


def test_a_users_parts_get_their_own_state_in_each_env_and_episode():
    class Ramp:
        slot = 0

        def __call__(self, rng, shape):
            self.slot += 1
            return np.full(shape, self.slot)

    batch = simulation(2, channel=Ramp(), estimator=lambda rng, h: RicianBelief(np.abs(h) ** 2, 0.5))
    batch.advance()
    assert (batch.model.mean == 4).all()
    batch.reset([np.random.default_rng(0)] * 2)
    assert (batch.model.mean == 1).all()
    assert (batch.model.variance == 0.5).all()
