"""The causal bound holds whatever its penalty, and a fitted one comes close to the best causal policy."""

import gymnasium as gym
import numpy as np
import pytest

from ofdma_agents import evaluate, make_agent
from ofdma_agents.base.envs import simulation_of
from ofdma_agents.base.seeds import Purpose
from ofdma_agents.scoring import causal
from ofdma_agents.scoring.scorer import Scorer
from ofdma_agents.tasks.catalogue import scoring_of
from ofdma_agents.tasks.foresight.dual import Dual
from ofdma_agents.tasks.foresight.prices import priced_slots
from ofdma_gym.simulation.loop import Simulation
from ofdma_gym.simulation.played import Streams

BUDGET, FAIR = "OFDMA-SRA-Budget-v0", "OFDMA-SRA-Fair-v0"
TWO_SLOTS = {"n_subchannels": 1, "horizon": 2, "pilot_snr_db": None, "cell_radius_m": None}


def batch_of(env_id, count, **keywords):
    streams = [Streams.drawn_from(np.random.default_rng(seed)) for seed in range(count)]
    return Simulation(simulation_of(gym.make(env_id, **keywords)).world, count), streams


def bad_penalty(scale):
    generator = np.random.default_rng(1)
    blank = scoring_of(simulation_of(gym.make(BUDGET))).relaxation().blank().items()
    return {name: generator.normal(0, scale, one.shape) if "move" in name else one for name, one in blank}


def bounds_under(penalty, env_id, count, **keywords):
    batch, streams = batch_of(env_id, count, **keywords)
    scoring = scoring_of(batch)
    penalty = penalty or causal.fitted_penalty(scoring, lambda done: None, 120)
    return causal.causal_bounds(scoring, penalty, streams, 2, lambda done: None), batch, streams


def first_gains(batch, streams):
    batch.start(streams)
    return batch.model.mean[:, 0]


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"pilot_snr_db": None},
        {"csi_delay": 2, "pilot_period": 3},
        {"csi": "acks", "feedback_delay": 3},
        {"link": "nr", "resource_blocks": 4},
    ],
    ids=str,
)
def test_no_move_of_a_price_can_be_foreseen(keywords):
    """Neither a constant nor the belief of the slot before is correlated with it."""
    sizes = {"n_users": 2} | ({} if "link" in keywords else {"n_subchannels": 2})
    batch, streams = batch_of(FAIR, 1500, horizon=5, cell_radius_m=None, **sizes, **keywords)
    steps = list(priced_slots(batch, streams, 5, bad_penalty(0.6), 2, 3))
    prices = np.array([step.prices for step in steps])
    moves, fades = prices[1:] / prices[:-1] - 1, np.array([step.features[:, 0, :, 5] for step in steps[:-1]])
    assert moves.std() > 0.05
    for products in (moves, moves * fades):
        assert (np.abs(products.mean(axis=1)) < 4 * products.std(axis=1) / 1500**0.5 + 1e-12).all()


@pytest.mark.parametrize("penalty", [bad_penalty(0.1), None], ids=["bad", "fitted"])
def test_budget_against_dynamic_programming(penalty):
    """Two slots of capacity on a channel with a memory. The second spends all that the first has left."""
    keywords = TWO_SLOTS | {"n_users": 1, "utility": "capacity", "snr_db": -5, "speed_kmh": 70}
    bounds, batch, streams = bounds_under(penalty, BUDGET, 1200, **keywords)
    first, kept, energy = first_gains(batch, streams), batch.link.fading.correlation, 2 * 10**-0.5
    nodes, weights = np.polynomial.hermite.hermgauss(12)
    noise, chances = (nodes[:, None] + 1j * nodes).ravel(), np.outer(weights, weights).ravel() / np.pi
    second, spent = np.abs(kept * first**0.5 + (1 - kept**2) ** 0.5 * noise) ** 2, np.linspace(0, energy, 41)
    best = (np.log1p(first * spent) + np.log1p(second[:, None] * (energy - spent)[:, None]) @ chances).max(axis=1)
    hindsight = scoring_of(batch).replayed_bounds(streams, np.full(1200, 2), False, lambda done: None).upper
    assert (bounds - best).mean() > -3 * (bounds - best).std() / 1200**0.5
    if penalty is None:
        assert (hindsight - bounds).mean() > 0.5 * (hindsight - best).mean() > 0


@pytest.mark.parametrize("penalty", [bad_penalty(0.1), None], ids=["bad", "fitted"])
def test_fair_against_dynamic_programming(penalty):
    """Two independent slots, two users and one MCS. A slot may be shared in time, as the bound allows."""
    keywords = TWO_SLOTS | {"n_users": 2, "mcs": {"a": 1, "b": 1, "rate": 2}, "snr_db": 0, "speed_kmh": None}
    bounds, batch, streams = bounds_under(penalty, FAIR, 400, epsilon=0.3, **keywords)
    first, second = -np.expm1(-first_gains(batch, streams)), np.random.default_rng(0).random((2, 1000))
    shares = np.linspace(0, 1, 11)[:, None]
    so_far = 0.3 + first.T[..., None, None] * np.array([shares, 1 - shares])[:, None]  # (users, episodes, shares, 1)
    later = np.clip((1 + so_far[1] / second[1] - so_far[0] / second[0]) / 2, 0, 1)
    totals = (so_far[0] + later * second[0]) * (so_far[1] + (1 - later) * second[1])
    best = np.log(totals / 0.09).mean(axis=2).max(axis=1)
    assert (bounds - best).mean() > -3 * (bounds - best).std() / 400**0.5
    assert penalty or (bounds - best).mean() < 0.1


@pytest.mark.parametrize(("env_id", "least"), [(BUDGET, 0.985), (FAIR, 0.98)])
def test_a_shipped_penalty_tightens_the_bound_and_leads_the_table(env_id, least):
    report = evaluate(env_id, "pretrained", slots=1500)
    score, (low, high) = report.agents["pretrained"], report.causal_interval
    assert low < report.causal_bound < report.bound and report.causal_bound < high
    assert least < score.fraction_of_causal_bound and score.intervals["fraction_of_causal_bound"][0] < 1
    assert str(report).split()[0:2] == ["of", "causal"] and report.as_dict()["causal_bound"] == report.causal_bound


@pytest.mark.parametrize("env_id", [BUDGET, FAIR])
@pytest.mark.parametrize("keywords", [{}, {"csi": "acks"}, {"sharing": True}], ids=str)
def test_the_baseline_that_is_the_control_variate_passes_the_bound_in_no_episode(env_id, keywords):
    env = gym.make(env_id, n_subchannels=4, n_users=3, horizon=10, **keywords)
    scorer = Scorer(env, Purpose.VALIDATION, 0, np.full(30, 10))
    ((_, batch, streams),) = scorer._batches()
    scoring = scoring_of(batch)
    bounds = causal.causal_bounds(scoring, bad_penalty(0.3), streams, 10, lambda done: None)
    assert (bounds >= scorer.play(make_agent(scoring.relaxation().baseline, env)).utility - 1e-9).all()


@pytest.mark.parametrize(
    ("env_id", "keywords", "said"),
    [
        (BUDGET, {}, "--fit-penalty"),
        (BUDGET, {"reward": "ack"}, "sampled rewards"),
        (FAIR, {"channel": lambda rng, shape: rng.normal(size=shape), "cell_radius_m": None}, "no fresh draws"),
    ],
)
def test_without_a_penalty_it_falls_back_to_hindsight_and_says_so(env_id, keywords, said):
    report = evaluate(env_id, "dsra", slots=8, horizon=4, **keywords)
    score = report.agents["dsra"]
    assert report.causal_bound == report.bound and said in str(report)
    assert score.fraction_of_causal_bound == (score.fraction_of_bound or score.geometric_mean_ratio)


def test_a_penalty_is_fitted_on_request(cli, monkeypatch):
    monkeypatch.setattr(Dual, "updates", 80)
    words = "evaluate", BUDGET, "--set", "horizon=8", "--agent", "dsra", "--slots", 800, "--fit-penalty"
    assert "\nCausal bound" in cli(*words)[1].partition("\nBound ")[0]
