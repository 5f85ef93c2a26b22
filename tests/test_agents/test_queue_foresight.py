"""The traffic task's causal bound holds whatever its penalty, and a fitted one is below hindsight."""

import functools

import gymnasium as gym
import numpy as np
import pytest

from ofdma_agents import evaluate
from ofdma_agents.base.envs import simulation_of
from ofdma_agents.base.shipped import shipped_penalty
from ofdma_agents.scoring import causal
from ofdma_agents.scoring.rollouts import batch_rollout
from ofdma_agents.tasks.catalogue import scoring_of
from ofdma_agents.tasks.foresight.relaxation import Episodes
from ofdma_agents.tasks.traffic.history import history_of
from ofdma_agents.tasks.traffic.relaxation import price_moves
from ofdma_gym.radio.fading import RayleighFading
from ofdma_gym.simulation.loop import Simulation
from ofdma_gym.simulation.played import Streams

TRAFFIC, UNIT = "OFDMA-SRA-Traffic-v0", 1440  # the bits of a subchannel's slot, at one a channel use
BUSY = {
    "n_subchannels": 2,
    "n_users": 3,
    "horizon": 8,
    "load": 0.7,
    "traffic": [
        {"kind": "xr", "bits": 4 * UNIT, "period_ms": 2.5, "size_spread": 0.4, "deadline_ms": 4, "users": 2},
        {"kind": "files", "bits": 3 * UNIT, "period_ms": 2, "deadline_ms": 3, "value": 2},
    ],
}
TWO_SLOTS = {
    "n_subchannels": 1,
    "horizon": 2,
    "cell_radius_m": None,
    "shadowing_db": 0,
    "speed_kmh": None,
    "mcs": {"a": 1, "b": 1, "rate": 2},
}


def silently(done):
    pass


def scoring_with(count, env_id=TRAFFIC, **keywords):
    streams = [Streams.drawn_from(np.random.default_rng(seed)) for seed in range(count)]
    return scoring_of(Simulation(simulation_of(gym.make(env_id, **keywords)).world, count)), streams


def bad_penalty(scoring, scale=0.3):
    blank = scoring.relaxation().blank()
    return blank | {"outer": np.random.default_rng(1).normal(0, scale, blank["outer"].shape)}


def baseline_of(scoring):
    return functools.partial(batch_rollout, scoring.agents["loaded-edf"](scoring.simulation))


def history_in(scoring, streams, plays=True):
    episodes = Episodes(scoring.simulation, streams, 8)
    return history_of(episodes, scoring.oracle, 3, baseline_of(scoring) if plays else None)[1]


def one_packet(size):
    return {"function": lambda rng, duration_ms: ([0.0], size * UNIT), "deadline_ms": 2}


@pytest.mark.parametrize("keywords", [{}, {"csi_delay": 2, "pilot_period": 3, "slot_ms": 0.5}], ids=str)
def test_no_move_of_a_price_can_be_foreseen(keywords):
    scoring, streams = scoring_with(1500, **BUSY, **keywords)
    history = history_in(scoring, streams)
    moves = price_moves(bad_penalty(scoring, 1.5), history.features, history.innovations)
    assert moves.std() > 0.05 and history.innovations.std(axis=(0, 1)).min() > 0.01
    innovations = np.moveaxis(history.innovations[:, 1:], -1, 0)
    known = [1, history.sent[:, 1:], history.features[:, :-1, :, 2], history.arriving[:, :-1]]
    for products in (surprise * one for surprise in [moves, *innovations] for one in known):
        sums = products.sum(axis=1)
        assert (np.abs(sums.mean(axis=0)) < 4 * sums.std(axis=0) / 1500**0.5).all()


@pytest.mark.parametrize("keywords", [{}, {"csi": "acks", "feedback_delay": 1}], ids=str)
def test_no_feature_knows_a_later_slots_channel(keywords, monkeypatch):
    scoring, streams = scoring_with(4, **BUSY, **keywords)
    before, advance = history_in(scoring, streams, not keywords).features, RayleighFading.advance

    def fading_away(fading):
        advance(fading)
        fading.state = fading.state * (0.1 if scoring.simulation.now >= 4 else 1)

    monkeypatch.setattr(RayleighFading, "advance", fading_away)
    is_same = (history_in(scoring, streams, not keywords).features == before).all(axis=(0, 2, 3))
    assert is_same.tolist() == [slot < 4 + bool(keywords) for slot in range(8)]  # the genie is a slot behind


@pytest.mark.parametrize("is_fitted", [False, True], ids=["bad", "fitted"])
def test_against_dynamic_programming(is_fitted):
    """A packet has two slots. Files of less value arrive at random and have one. A slot may be shared in time."""
    files = {"kind": "files", "bits": 10 * UNIT, "period_ms": 1.5, "deadline_ms": 1, "value": 0.7}
    keywords = TWO_SLOTS | {"n_users": 2, "snr_db": 20, "pilot_snr_db": None, "traffic": [one_packet(2), files]}
    scoring, streams = scoring_with(150, **keywords)
    penalty = causal.fitted_penalty(scoring, silently, 150) if is_fitted else bad_penalty(scoring)
    bounds = causal.causal_bounds(scoring, penalty, streams, 2, silently)

    batch, generator = scoring.simulation, np.random.default_rng(0)
    batch.start(streams)
    own, other = -2 * np.expm1(-100 * batch.model.mean[:, 0].T[..., None])
    other = 0.7 * other * (batch.task.total("queued")[:, 1:] > 0)
    later, later_other = -2 * np.expm1(-100 * generator.exponential(size=(2, 2000)))
    later_other *= 0.7 * (np.arange(2000) < 2000 * (1 - np.exp(-1 / 1.5)))
    share = np.linspace(0, 1, 11)
    later_share = np.minimum((2 - share * own)[..., None] / later, 1) * (later > later_other)
    to_come = (later_share * later + (1 - later_share) * later_other).mean(axis=2)
    best = (share * own + (1 - share) * other + to_come).max(axis=1)

    assert (bounds - best).mean() > -3 * (bounds - best).std() / 150**0.5
    if is_fitted:
        hindsight = scoring.replayed_bounds(streams, np.full(150, 2), False, silently).upper
        assert (bounds - best).mean() < 0.5 * (hindsight - best).mean()


@pytest.mark.parametrize("is_fitted", [False, True], ids=["bad", "fitted"])
def test_against_the_best_policy_where_a_lost_codeword_is_sent_again(is_fitted):
    """It has two tries, each with a chance of 0.2. The best price is the bits' value, which counts both in full."""
    keywords = TWO_SLOTS | {"n_users": 1, "snr_db": 10 * np.log10(0.25), "csi": "acks", "feedback_delay": 1}
    scoring, streams = scoring_with(4, traffic=one_packet(2), **keywords)
    penalty = causal.fitted_penalty(scoring, silently, 60) if is_fitted else bad_penalty(scoring)
    bounds = causal.causal_bounds(scoring, penalty, streams, 2, silently)
    assert (bounds > 2 * (1 - 0.8**2)).all()
    assert not is_fitted or bounds == pytest.approx(2 * 2 * 0.2, rel=1e-3)


@pytest.mark.parametrize("keywords", [{}, {"pay_for": "packets"}, {"buffer_bits": 4 * UNIT}], ids=str)
@pytest.mark.parametrize("n_slots", [8, 5])
def test_the_baseline_passes_the_bound_in_no_episode(keywords, n_slots):
    scoring, streams = scoring_with(8, **BUSY, **keywords)
    bounds, batch = causal.causal_bounds(scoring, bad_penalty(scoring), streams, n_slots, silently), scoring.simulation
    assert (bounds >= sum(batch.last_played.reward for _ in baseline_of(scoring)(batch, streams, n_slots))).all()


def test_prices_that_never_move_give_the_hindsight_bound():
    scoring, streams = scoring_with(8, **BUSY)
    bounds = causal.causal_bounds(scoring, scoring.relaxation().blank(), streams, 8, silently)
    hindsight = scoring.replayed_bounds(streams, np.full(8, 8), False, silently)
    assert (bounds >= hindsight.plan).all() and bounds.sum() < 1.005 * hindsight.upper.sum()


@pytest.mark.parametrize("keywords", [{}, {"csi": "acks"}], ids=str)
def test_a_penalty_that_is_not_a_number_gives_no_bound(keywords):
    scoring, streams = scoring_with(2, **BUSY, **keywords)
    with pytest.raises(ValueError, match="gives no bound"):
        causal.causal_bounds(scoring, bad_penalty(scoring, np.nan), streams, 8, silently)


def test_the_shipped_penalty_tightens_the_bound():
    report = evaluate(TRAFFIC, "loaded-edf", slots=400)
    assert report.agents["loaded-edf"].utility < report.causal_bound < report.bound
    assert "charges for foresight" in str(report)


def test_the_penalty_for_5g_is_shipped_and_fits_the_network():
    scoring, _ = scoring_with(1, "OFDMA-SRA-5G-XR-v0")
    shipped, blank = shipped_penalty(scoring.simulation.settings), scoring.relaxation().blank()
    assert {name: one.shape for name, one in shipped.items()} == {name: one.shape for name, one in blank.items()}


@pytest.mark.parametrize(
    ("keywords", "fits", "said"),
    [
        ({"pay_for": "packets"}, False, "parts of packets"),
        ({"reward": "ack"}, True, "sampled rewards"),
        ({"traffic": {"trace": np.column_stack([np.arange(99) * 1.1e-3, np.full(99, 500)])}}, True, "no fresh draws"),
    ],
)
def test_without_a_proof_or_a_penalty_it_falls_back_and_says_so(keywords, fits, said):
    report = evaluate(TRAFFIC, "edf", slots=8, fit_penalty=fits, **BUSY | keywords)
    assert report.causal_bound == report.bound and said in " ".join(str(report).split())
