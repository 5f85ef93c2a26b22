import itertools

import gymnasium as gym
import numpy as np
import pytest

from ofdma_agents import evaluate, make_agent
from ofdma_agents.base.seeds import Purpose
from ofdma_agents.links.paper.loading import with_loaded_power
from ofdma_agents.making.names import tuned_agents
from ofdma_agents.scoring.scorer import Scorer, episode_lengths
from ofdma_agents.tasks.energy_prices import EnergyPrices
from ofdma_agents.tasks.forecast import final_totals
from ofdma_gym import RicianBelief, Slot
from ofdma_gym.kernels.model import POWER
from ofdma_gym.kernels.slots import earnings


def returns(short_id, agents, slots, **keywords):
    env = gym.make(f"OFDMA-SRA-{short_id}-v0", **keywords)
    scorer = Scorer(env, Purpose.VALIDATION, 0, episode_lengths(env, slots))
    return [scorer.play(make_agent(name, env)).utility for name in agents]


@pytest.mark.parametrize(
    ("short_id", "stronger", "weaker", "slots"),
    [
        ("Traffic", "loaded-edf", "edf", 1000),
        ("XR", "loaded-edf", "edf", 2000),
        ("XR", "edf", "textbook-edf", 2000),
        ("Cells", "multistart-wmmse", "wmmse", 30),
        ("Fair", "forecast-pf", "gradient-dsra", 600),
        ("Budget", "dynamic-price", "power-price", 5000),
        ("Feedback", "olla", "textbook-olla", 2000),
        ("5G", "proportional-fair", "textbook-proportional-fair", 600),
    ],
)
def test_a_stronger_baseline_is_ahead_on_validation_seeds(short_id, stronger, weaker, slots):
    leads = np.subtract(*returns(short_id, [stronger, weaker], slots))
    assert leads.mean() > 2 * leads.std(ddof=1) / len(leads) ** 0.5


@pytest.mark.parametrize(
    ("short_id", "agent", "keywords"),
    [
        ("Fair", "forecast-pf", {"pilot_snr_db": None}),
        ("Fair", "forecast-pf", {"csi": "acks", "pilot_snr_db": None}),
        ("Fair", "forecast-pf", {"n_users": 1, "n_subchannels": 2, "horizon": 1}),
        ("Budget", "dynamic-price", {"mcs": "nr", "snr_db": 5, "horizon": 210, "n_subchannels": 2}),
        ("Budget", "dynamic-price", {"horizon": 1}),
        ("Traffic", "loaded-edf", {"mcs": "nr"}),
        ("Traffic", "loaded-edf", {"csi": "acks", "pilot_snr_db": None}),
        ("5G", "loaded-edf", {"task": "traffic"}),
        ("Cells", "multistart-wmmse", {"utility": "capacity"}),
        ("Feedback", "exploring-dsra", {"feedback_delay": 3}),
    ],
)
def test_a_stronger_baseline_acts_in_other_settings(short_id, agent, keywords):
    ours, random = returns(
        short_id, [agent, "random"], 20, **keywords if short_id == "Cells" else {"horizon": 20} | keywords
    )
    assert ours.sum() > random.sum()


def test_the_price_of_energy_is_the_slope_of_a_plain_dynamic_program():
    gains, transitions = np.array([0.3, 2.0]), np.array([[0.8, 0.2], [0.4, 0.6]])
    energy, value, n_slots = np.linspace(0, 12, 1201), np.zeros((2, 1201)), 4
    for _ in range(n_slots):
        to_come = transitions @ value
        options = (np.log1p(gains[:, None] * energy[: i + 1]) + to_come[:, i::-1] for i in range(len(energy)))
        value = np.array([one.max(axis=1) for one in options]).T
    spends = np.geomspace(1e-3, 100, 200)
    prices = EnergyPrices(spends, gains[:, None] / (1 + gains[:, None] * spends), transitions, n_slots)
    for state, i in itertools.product(range(2), (30, 200, 400, 1000)):
        found = prices.at(np.array([n_slots]), np.array([state]), energy[[i]] / n_slots)
        assert found == pytest.approx(np.gradient(value[state], energy)[i], rel=0.01)


def test_the_forecast_is_near_the_fairest_split_of_its_sample():
    import cvxpy as cp

    rates, served = np.random.default_rng(0).exponential(size=(200, 3)) * [1, 3, 0.2], np.array([0.3, 0.1, 0.01])
    shares = cp.Variable(rates.shape, nonneg=True)
    best = served + 0.6 * cp.sum(cp.multiply(shares, rates), axis=0) / len(rates)
    cp.Problem(cp.Maximize(cp.sum(cp.log(best))), [cp.sum(shares, axis=1) <= 1]).solve()
    forecast = np.ones((1, 3))
    for _ in range(20):
        forecast = final_totals(served[None], np.array([0.6]), rates[None], forecast)
    assert forecast[0] == pytest.approx(best.value, rel=0.03)


@pytest.mark.parametrize("seed", range(5))
def test_loading_nears_the_best_split_of_the_power(seed):
    rng = np.random.default_rng(seed)
    model, users = Slot(RicianBelief(rng.exponential(size=(2, 2)), 0.05), 10.0).model, np.array([[0, 1]])
    priority, backlog = rng.uniform(0.2, 1, (1, 2)), np.array([[0.8, np.inf]])

    def loaded(users, budget):
        return with_loaded_power(np.array([users]), model, np.array([budget]), priority, backlog + 1e9, False)

    def worth(parts):
        return (priority * np.minimum(earnings(model, parts), backlog)).sum()

    parts = with_loaded_power(users, model, np.array([10.0]), priority, backlog, False)
    best = max(worth(loaded([0, -1], power) + loaded([-1, 1], 10 - power)) for power in np.linspace(0, 10, 13))
    assert parts[..., POWER].sum() == pytest.approx(10) and worth(parts) >= 0.99 * best


def test_a_tuned_rule_says_so_and_its_textbook_form_has_no_tuning():
    env = gym.make("OFDMA-SRA-Traffic-v0", horizon=5)
    scores = evaluate(env, ["srpt", "textbook-srpt", "lookahead"], slots=5).agents
    assert ["tuned" in " ".join(score.notes) for score in scores.values()] == [True, False, True]
    assert make_agent("textbook-srpt", env).constants == {"patience": np.inf}
    assert make_agent("textbook-thompson", gym.make("OFDMA-SRA-Feedback-v0")).draws == 1
    assert tuned_agents(gym.make("OFDMA-SRA-Fair-v0")) == {"forecast-pf": None}
    with pytest.raises(ValueError, match="textbook-lookahead"):
        make_agent("textbook-lookahead", env)
