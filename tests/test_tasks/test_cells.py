import itertools

import gymnasium as gym
import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test
from stable_baselines3 import PPO

from ofdma_agents import evaluate, make_agent
from ofdma_agents.base.seeds import Purpose
from ofdma_agents.links.cells import oracle
from ofdma_agents.scoring.scorer import Scorer, episode_lengths
from ofdma_agents.solvers import csra, exact_dsra, solve_cells
from ofdma_gym import CellSlot, MCSTable, RicianBelief, Slot, parallel_env
from ofdma_gym.links.cells.hexagons import colours, neighbours
from ofdma_gym.utilities import Capacity, Goodput
from slots import CODED, whole

CELLS, CELLS7 = "OFDMA-SRA-Cells-v0", "OFDMA-SRA-Cells7-v0"


@pytest.mark.parametrize("n_links", range(2, 11))
def test_the_interval_meets_every_published_optimum(data_dir, n_links):
    published = np.load(data_dir / "sum_rate_optima.npz")
    for gain, value in zip(published["gain"], published[f"value_{n_links}"], strict=True):
        slot = CellSlot(gain[None, :n_links, None, :n_links] / 0.01, 0, 1, utility=Capacity())
        solution = solve_cells(slot, max_boxes=500)
        assert solution.utility / np.log(2) <= value + 0.01 + 1e-9 and value <= solution.upper_bound / np.log(2)
        assert slot.is_feasible(solution.allocation) and solution.utility / np.log(2) > 0.9 * value


def on_a_grid(slot, powers):
    """Each (C,) row of powers on subchannel 0, by the formulas written again, with perfect CSI."""
    gains = slot.mean_gain[0]
    received = gains[None] * powers[:, None, None, :]
    own = np.einsum("pckc->pck", received)
    sinr = own / (1 + received.sum(axis=3) - own)
    if isinstance(slot.utility, Capacity):
        return (slot.utility.weights * np.log1p(sinr)).max(axis=2).sum(axis=1)
    success = 1 - np.minimum(slot.mcs.a * np.exp(-slot.mcs.b * sinr[..., None]), 1)
    return (slot.utility.weights * (slot.mcs.rate * success).max(axis=3)).max(axis=2).sum(axis=1)


@pytest.mark.parametrize(
    "parts", [{"utility": Capacity([1, 1.2])}, {"utility": Goodput([1, 1.2]), "mcs": MCSTable.qam(6)}, {"mcs": CODED}]
)
def test_interior_optima_against_a_dense_grid(parts):
    levels, n_interior = np.append(0, np.geomspace(1e-3, 1, 40)), 0
    powers = np.array(list(itertools.product(levels, repeat=3)))
    for seed in range(8):
        rng = np.random.default_rng(seed)
        gains = 10 ** rng.normal(1 + 2 * np.eye(3)[:, None], 0.7, (1, 3, 2, 3))
        slot = CellSlot(gains, 0, 1, **parts)
        values, solution = on_a_grid(slot, powers), solve_cells(slot, tolerance=1e-3)
        assert solution.utility == pytest.approx(on_a_grid(slot, solution.allocation.power[None, :, 0])[0], rel=1e-9)
        assert 0.99 * values.max() <= solution.utility <= solution.upper_bound
        assert values.max() <= solution.upper_bound <= 1.02 * values.max()
        n_interior += any(0 < power < 0.7 for power in powers[values.argmax()])
    assert n_interior >= 3


@pytest.mark.parametrize("seed", range(6))
def test_no_allocation_near_the_optimum_beats_the_bound(seed):
    rng = np.random.default_rng(seed)
    mean = 10 ** rng.normal(np.eye(3)[:, None], 1, (3, 3, 2, 3))
    parts = [{}, {"mcs": CODED}, {"utility": Capacity()}][seed % 3]
    slot = CellSlot(mean, mean * rng.uniform(0, 0.3, mean.shape), 10 ** rng.uniform(-2, 3), **parts)
    solution = solve_cells(slot, tolerance=1e-4)
    best, user, mcs = solution.allocation.power[:, 0], solution.allocation.user[:, 0], solution.allocation.mcs[:, 0]
    highest = solution.utility
    for _ in range(200):
        power = (best * np.exp(rng.normal(0, 0.1, 9))).reshape(3, 3)
        power = (power / np.maximum(power.sum(axis=1, keepdims=True) / slot.power, 1)).ravel()
        if (value := slot.expected_utility(whole(user, mcs, power))) > highest:
            highest, best = value, power
    assert highest <= solution.upper_bound


def test_with_no_interference_the_cells_are_independent_slots(tmp_path):
    own = np.random.default_rng(0).exponential(size=(6, 3, 2))
    slot = CellSlot(own[..., None] * np.eye(3)[:, None], np.zeros((6, 3, 2, 3)) + 0.1 * np.eye(3)[:, None], 60)
    alone = [Slot(RicianBelief(own[:, cell], 0.1), 60) for cell in range(3)]
    solution, best = solve_cells(slot, tolerance=1e-4), [exact_dsra(one) for one in alone]
    joined = whole(
        *(np.concatenate([getattr(one.allocation, name)[:, 0] for one in best]) for name in ("user", "mcs", "power"))
    )
    assert slot.expected_utility(joined) == pytest.approx(sum(one.utility for one in best), rel=1e-12)
    assert solution.utility == pytest.approx(sum(one.utility for one in best), rel=1e-3)
    assert 1 <= solution.upper_bound / sum(csra(one).utility for one in alone) < 1.002

    h = np.random.default_rng(0).normal(size=(20, 6, 3, 2, 2)).view(complex) * np.eye(3)[:, None]
    np.save(tmp_path / "h.npy", h)
    keywords = {
        "trace": str(tmp_path / "h.npy"),
        "trace_axes": "slots,subchannels,users,users,users",
        "pilot_snr_db": None,
    }
    report = evaluate(CELLS, "dsra", slots=3, **keywords)
    assert report.agents["dsra"].fraction_of_bound > 0.99 and "18 users" in str(report)


@pytest.mark.parametrize("time_limit", [0, 0.05])
def test_any_time_limit_leaves_a_feasible_allocation_and_a_true_bound(time_limit):
    env = gym.make(CELLS7, n_subchannels=4).unwrapped
    env.reset(seed=0)
    hurried, patient = solve_cells(env.slot, time_limit), solve_cells(env.slot, max_boxes=4000)
    assert env.slot.is_feasible(hurried.allocation)
    assert max(hurried.utility, patient.utility) <= min(hurried.upper_bound, patient.upper_bound) < np.inf


def test_rewards_against_the_formula_and_a_cell_may_spend_less():
    rewards = {}
    for reward in ("expected", "realized"):
        env = gym.make(
            CELLS, n_subchannels=1, n_taps=1, pilot_snr_db=None, utility="capacity", n_users=1, reward=reward
        ).unwrapped
        env.reset(seed=0)
        slot, action = env.slot, np.array([0, 0, 0, 0, 0, 0, 1, 0, -0.5])
        powers = env.decode(action).power[:, 0]
        assert powers == pytest.approx([100, 25, 6.25])
        rewards[reward] = env.step(action)[1]
    assert list(rewards.values()) == pytest.approx([on_a_grid(slot, powers[None])[0] / 3] * 2)


def test_the_slope_that_the_learner_follows_is_the_rewards():
    env = gym.make(CELLS).unwrapped
    env.reset(seed=0)
    slot, action = env.slot, np.concatenate([np.zeros(24), np.full(24, -0.9), np.full(24, -0.5)])
    played, (_, reward, *_) = env.decode(action), env.step(action)
    for row in (0, 11, 23):
        power = played.power[:, 0] * np.exp(1e-6 * (np.arange(24) == row))
        change = slot.expected_utility(whole(played.user[:, 0], played.mcs[:, 0], power)) - 24 * reward
        assert env.simulation.link.credit(env.simulation.last_played).slopes[0, row] == pytest.approx(
            change / 1e-6, rel=1e-3
        )


def test_the_baselines_stand_in_their_known_order_and_a_second_score_reuses_the_bounds(tmp_path, monkeypatch):
    monkeypatch.setattr("ofdma_agents.storage.remembered.cache_folder", lambda: tmp_path)
    shown = []
    report = evaluate(CELLS, slots=20, seed=1, progress=shown.append)
    share = {name: score.fraction_of_bound for name, score in report.agents.items()}
    assert share["coordinated"] > 0.99 > share["wmmse"] > share["dsra"] > share["equal-power"] > share["reuse-3"]
    assert shown == sorted(shown) and len(set(shown)) > 40
    monkeypatch.setattr("ofdma_agents.solvers.cells.dual.solve_network", None)
    assert evaluate(CELLS, "random", slots=20, seed=1).bound == report.bound


def test_wmmse_ends_at_a_stationary_point_of_the_capacity():
    env = gym.make(CELLS, utility="capacity", pilot_snr_db=None, n_users=1, snr_db=5).unwrapped
    action = make_agent("wmmse", env).predict(env.reset(seed=0)[0])[0]
    slot, found, rng = env.slot, env.decode(action), np.random.default_rng(0)
    for _ in range(50):
        power = (found.power[:, 0] * np.exp(rng.normal(0, 0.03, 24))).reshape(3, 8)
        power = power / np.maximum(power.sum(axis=1, keepdims=True) / slot.power, 1)
        assert slot.expected_utility(whole([0] * 24, [0] * 24, power.ravel())) < slot.expected_utility(found) * 1.0002


def test_hexagons_have_up_to_six_neighbours_and_none_shares_a_colour():
    assert [len(one) for one in neighbours(7)] == [6] + [3] * 6 and [len(one) for one in neighbours(3)] == [2] * 3
    assert all(colours(61)[cell] not in colours(61)[others] for cell, others in enumerate(neighbours(61)))


def test_past_seven_cells_the_env_runs_with_no_bound():
    report = evaluate(CELLS, ["dsra", "pretrained"], slots=2, n_cells=oracle.MOST_BOUNDED_CELLS + 5)
    assert report.bound is None and "only for up to 7 cells" in str(report)
    assert report.agents["pretrained"].utility > 0


@pytest.mark.parametrize("env_id", [CELLS, CELLS7])
@pytest.mark.parametrize("keywords", [{}, {"rewards": "own", "action_mode": "multidiscrete"}])
@pytest.mark.filterwarnings("ignore:'options' was not applied")
def test_pettingzoos_own_tests_pass(env_id, keywords):
    parallel_api_test(parallel_env(env_id, **keywords), num_cycles=110)
    parallel_seed_test(lambda: parallel_env(env_id, **keywords))


@pytest.mark.parametrize("reward", ["expected", "realized", "ack"])
def test_own_rewards_average_to_the_teams_which_is_the_central_one(reward):
    central, paid = gym.make(CELLS, reward=reward), []
    central.reset(seed=0)
    actions = np.random.default_rng(0).uniform(-1, 0, (3, 3, 8))
    for rewards in ("team", "own"):
        env = parallel_env(CELLS, rewards=rewards, reward=reward)
        env.reset(seed=0)
        paid.append(list(env.step(dict(zip(env.agents, actions.reshape(3, -1), strict=True)))[1].values()))
    expected = central.step(actions.swapaxes(0, 1).ravel())[1]
    assert paid[0] == [expected] * 3 and np.mean(paid[1]) == pytest.approx(expected) and np.ptp(paid[1]) > 0


def test_a_cell_and_the_shipped_policy_know_nothing_of_users_beyond_the_neighbours():
    env = parallel_env(CELLS7)
    env.reset(seed=0)
    state = env.state()
    parts = {name: part.copy() for name, part in env.central.unwrapped.split_observation(state).items()}
    far = sorted(set(range(7)) - {1, *neighbours(7)[1]})
    for name in ("gain", "variance", "interference", "total_interference"):
        parts[name].reshape(7, -1)[far] += 0.3
    changed = env.central.unwrapped.build_observation(parts)
    before, after = (env.views.observations(one) for one in (state, changed))
    assert (before != after).any(axis=1).tolist() == [cell != 1 for cell in range(7)]
    before, after = (make_agent("pretrained", env).predict(one)[0].reshape(3, 7, 8) for one in (state, changed))
    assert (before[:, 1] == after[:, 1]).all() and (before != after).any()


def test_with_seven_cells_the_shipped_policy_is_central_and_beats_wmmse():
    env = gym.make(CELLS7)
    scorer = Scorer(env, Purpose.EVALUATION, 1, episode_lengths(env, 40))
    ours, theirs = (scorer.play(make_agent(name, env)).utility for name in ("pretrained", "wmmse"))
    assert (ours - theirs).mean() > 2 * (ours - theirs).std() / np.sqrt(len(ours))


def test_evaluate_scores_agents_for_one_cell():
    env, own = parallel_env(CELLS), np.repeat([0.5, -0.8, -0.4], 8)
    forms = {"one": lambda seen: own, "each": {name: lambda seen: own for name in env.possible_agents}, "dsra": "dsra"}
    report = evaluate(env, forms, slots=3)
    central = evaluate(CELLS, {"central": lambda seen: np.repeat([0.5, -0.8, -0.4], 24)}, slots=3)
    assert report.agents["one"].utility == report.agents["each"].utility == central.agents["central"].utility
    with pytest.raises(ValueError, match="central one is scored by the ID"):
        evaluate(env, PPO("MlpPolicy", gym.make(CELLS)), slots=1)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: gym.make(CELLS, sharing=True), "sharing must be False"),
        (lambda: gym.make(CELLS, utility="logarithmic"), "goodput or capacity"),
        (lambda: gym.make(CELLS, n_cells=62), "n_cells"),
        (lambda: parallel_env("OFDMA-SRA-v0"), "one cell"),
        (lambda: CellSlot(np.ones((2, 3, 2, 2)), 0, 1), "cells, users, cells"),
        (lambda: csra(CellSlot(np.ones((1, 1, 1, 1)), 0, 1)), "solve_cells"),
    ],
)
def test_bad_input_is_refused_by_its_cause(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
