import cvxpy as cp
import gymnasium as gym
import numpy as np
import pytest

from ofdma_agents import RecordRegret, evaluate, make_agent
from ofdma_agents.making.names import standard_agents
from ofdma_agents.solvers import budget_plan, fair_plan
from ofdma_gym import MCSTable, Slot

BUDGET, FAIR = "OFDMA-SRA-Budget-v0", "OFDMA-SRA-Fair-v0"
TINY = {"horizon": 4, "n_subchannels": 3, "n_users": 2, "n_taps": 2, "pilot_snr_db": None, "mcs": MCSTable.qam(4)}


def episode(env, seed):
    env.reset(seed=seed)
    slots, done = [], False
    while not done:
        slots.append(env.unwrapped.slot)
        done = env.step(np.zeros(env.action_space.shape))[2]
    return slots


def cone_programme(slots):
    """Each user's goodput over the episode, each slot's spending, and the constraints."""
    goodputs, spending, constraints = 0, [], []
    for slot in slots:
        decay = (slot.belief.mean_gain[..., None] * slot.mcs.b).reshape(3, -1)
        share, energy, lost = (cp.Variable(decay.shape, nonneg=True) for _ in range(3))
        constraints += [cp.ExpCone(-cp.multiply(decay, energy), share, lost), cp.sum(share, axis=1) <= 1]
        goodputs += cp.reshape(cp.sum(share - lost, axis=0), (2, -1), order="C") @ slot.mcs.rate / 3
        spending.append(cp.sum(energy))
    return goodputs, spending, constraints


@pytest.mark.parametrize("seed", range(4))
def test_the_budget_bound_is_cvxpys_optimum(seed):
    slots = episode(gym.make(BUDGET, **TINY), seed)
    goodputs, spending, constraints = cone_programme(slots)
    optimum = cp.Problem(cp.Maximize(cp.sum(goodputs)), [*constraints, sum(spending) <= slots[0].power]).solve(
        cp.CLARABEL
    )
    assert budget_plan(slots, slots[0].power).upper_bound == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_the_fair_bound_is_cvxpys_optimum(seed):
    slots = episode(gym.make(FAIR, **TINY), seed)
    goodputs, spending, constraints = cone_programme(slots)
    constraints += [spent <= slot.power for spent, slot in zip(spending, slots, strict=True)]
    optimum = cp.Problem(cp.Maximize(cp.sum(cp.log(0.01 + goodputs / 4))), constraints).solve(cp.CLARABEL)
    assert fair_plan(slots).upper_bound == pytest.approx(optimum - 2 * np.log(0.01), abs=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_the_env_can_play_the_budget_plan(seed):
    env = gym.make(BUDGET, sharing=True)
    slots = episode(env, seed)
    plan = budget_plan(slots, slots[0].power)
    assert sum((one.share * one.power).sum() for one in plan.schedules[0]) <= slots[0].power
    env.reset(seed=seed)
    earned = 0
    for planned in plan.schedules[0]:
        fit = min(1, env.unwrapped.slot.power / max((planned.share * planned.power).sum(), 1e-300))  # rounding adds up
        earned += env.step(
            env.unwrapped.encode(type(planned)(planned.user, planned.mcs, planned.share, fit * planned.power))
        )[1]
    assert plan.upper_bound - 1e-4 < earned <= plan.upper_bound


@pytest.mark.parametrize(
    "keywords", [{}, {"shadowing_db": 30}, {"n_users": 16, "horizon": 10}, {"mcs": "nr", "horizon": 5}]
)
def test_the_fair_plan_is_feasible_and_meets_its_bound(keywords):
    slots = episode(gym.make(FAIR, **keywords), 0)
    plan, goodputs = fair_plan(slots), 0
    assert sum(plan.fractions) == pytest.approx(1)
    for fraction, schedule in zip(plan.fractions, plan.schedules, strict=True):
        assert all(map(Slot.is_feasible, slots, schedule))
        goodputs += fraction * sum(map(Slot.utility_by_user, slots, schedule)) / (12 * len(slots))
    assert np.log1p(goodputs / 0.01).sum() == pytest.approx(plan.value, abs=1e-9)
    assert 0 <= plan.upper_bound - plan.value < 1e-4


@pytest.mark.parametrize("env_id", [BUDGET, FAIR])
def test_no_policy_beats_the_bound_on_any_episode(env_id):
    env = RecordRegret(gym.make(env_id, horizon=6, sharing=True))
    for agent in [make_agent(name, env) for name in standard_agents(env)]:
        for seed in range(8):
            observation, regrets = env.reset(seed=seed)[0], []
            for _ in range(6):
                observation, *_, info = env.step(agent.predict(observation)[0])
                regrets.append(info["regret"])
            assert regrets[:5] == [0] * 5
            assert regrets[5] >= 0


def test_energy_is_never_overspent_and_is_observed():
    env = gym.make(BUDGET).unwrapped
    env.action_space.seed(0)
    for greed in (-0.9, 0.0, 0.9, 1.0):
        env.reset(seed=0)
        total, spent = env.slot.power, 0
        for slot in range(100):
            action = np.append(env.action_space.sample()[:-1], greed)
            allocation = env.decode(action)
            spent += (allocation.share * allocation.power).sum()
            assert env.step(action)[0][-2:] == pytest.approx([0.99 - slot / 100, 1 - spent / total], abs=1e-6)
            assert greed or spent == pytest.approx(total * (slot + 1) / 100)
        assert total * (1 - 1e-9) < spent <= total * (1 + 1e-14)


def test_fair_rewards_add_up_to_the_objective():
    env = gym.make(FAIR).unwrapped
    env.reset(seed=0)
    goodputs, total = 0, 0
    for _ in range(100):
        action = env.action_space.sample()
        goodputs += env.slot.utility_by_user(env.decode(action)) / 1200
        observation, reward, *_ = env.step(action)
        total += reward
    assert total == pytest.approx(np.log(0.01 + goodputs).sum() - 6 * np.log(0.01))
    assert 0.01 * (100.0 ** observation[-6:] - 1) == pytest.approx(goodputs, rel=1e-4, abs=1e-7)


def test_planning_pays():
    budget = evaluate(BUDGET, ["dsra", "power-price"], slots=3000, seed=1).agents
    assert budget["dsra"].fraction_of_bound < 0.85 < 0.95 < budget["power-price"].fraction_of_bound
    fair = evaluate(FAIR, ["dsra", "round-robin", "proportional-fair", "gradient-dsra"], slots=300, seed=1)
    ratios = [score.geometric_mean_ratio for score in fair.agents.values()]
    assert ratios == sorted(ratios)
    assert fair.agents["dsra"].fraction_of_bound is None
    assert str(fair).splitlines()[1].split()[:3] == ["agent", "bound", "regret"]  # of causal bound, and no utility
