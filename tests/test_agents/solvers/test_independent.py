"""The solvers against code that shares nothing with them."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize

from ofdma_agents.solvers import brute_force, csra, dsra, exact_dsra, water_fill
from ofdma_experiments.speed.references import cvxpy_csra, numpy_csra
from ofdma_gym import MCSTable, RicianBelief, SampledBelief, Slot
from ofdma_gym.utilities import Goodput
from slots import CODED, UTILITIES, paper_slot, random_slot, value_at, whole


def test_reference_slots():
    """Eleven slots that a separate, slow implementation solved to 1e-7."""
    cases = json.loads((Path(__file__).parents[2] / "stored" / "reference_slots.json").read_text())
    assert len(cases) == 11
    for case in cases:
        belief = RicianBelief(case["mean_gain"], case["error_variance"])
        slot = Slot(belief, case["power"], MCSTable(**case["mcs"]), UTILITIES[case["utility"]][0](case["weights"]))
        for field, solver in (("csra", csra), ("paper_dsra", dsra), ("exact_dsra", exact_dsra)):
            if field in case:
                solution = solver(slot)
                assert solution.utility == pytest.approx(case[field], rel=1e-7), (case["name"], field)
                assert solution.upper_bound >= case[field] * (1 - 1e-9)
        if "paper_dsra" in case:
            assert dsra(slot, kappa=1e-12).utility == pytest.approx(case["paper_dsra"], rel=1e-7)


@pytest.mark.parametrize("seed", range(6))
def test_csra_is_the_exponential_cone_optimum(seed):
    rng = np.random.default_rng(seed)
    slot = paper_slot(
        rng, 0.0, 8 * 10 ** rng.uniform(-1, 2), (8, 3), mcs=MCSTable.qam(8), utility=Goodput(rng.uniform(0.5, 2, 3))
    )
    assert csra(slot).utility == pytest.approx(cvxpy_csra(slot)[0], rel=1e-6)


@pytest.mark.parametrize("seed", range(40))
def test_the_fast_path_equals_the_unpruned_one(seed):
    rng = np.random.default_rng(seed)
    variance = [1 / 4.2, 0.0, rng.uniform(0, 1, 6), rng.choice([0.1, 0.5], 6)][seed % 4]
    weights = [None, rng.choice([1, 1.2], 6), rng.uniform(0.5, 2, (16, 6, 15))][seed % 3]
    slot = paper_slot(rng, variance, 16 * 10 ** rng.uniform(-3, 4), (16, 6), utility=Goodput(weights))
    solution = csra(slot)
    unpruned = numpy_csra(slot, 1e-10 * solution.mu)
    assert solution.utility == pytest.approx(unpruned, rel=1e-8)
    assert solution.upper_bound >= unpruned


def on_a_grid(slot, powers):
    """Every option's expected utility at every power, through the public interface alone: (N, options, powers)."""
    (n_subchannels, n_users), belief = slot.belief.shape, slot.belief
    weights = slot.utility.weights if slot.utility.weights.ndim == 3 else slot.utility.weights.reshape(-1, 1)
    weights = np.broadcast_to(weights, (n_subchannels, n_users, len(slot.mcs)))
    a, b, rate = (np.broadcast_to(column, weights.shape[1:]) for column in (slot.mcs.a, slot.mcs.b, slot.mcs.rate))
    values, count = np.empty((*weights.shape, len(powers))), len(powers)
    for n, k, m in np.ndindex(weights.shape):
        # One user for each power, each on its own subchannel.
        if isinstance(belief, SampledBelief):
            copies = SampledBelief(np.broadcast_to(belief.gains[n, k], (count, count, 3)), belief.probabilities[n, k])
        else:
            copies = RicianBelief(np.full((count, count), belief.mean_gain[n, k]), belief.error_variance[n, k])
        alone = Slot(copies, 1, MCSTable(a[k, m], b[k, m], rate[k, m]), type(slot.utility)(weights[n, k, m]))
        values[n, k, m] = alone.utility_by_user(whole(np.arange(count), np.zeros(count), powers))
    return values.reshape(n_subchannels, -1, count)


@pytest.mark.parametrize("belief", ["rician", "sampled"])
@pytest.mark.parametrize("utility", ["goodput", "exponential", "logarithmic"])
def test_no_power_on_a_grid_beats_the_dual_of_a_code(utility, belief):
    """The dual is a bound only if each maximum over p was global."""
    for seed in range(12):
        slot = random_slot(seed, utility, belief, coded=True)
        solution = csra(slot)
        powers = np.append(0, np.geomspace(1e-3, 1, 150) * 8 / max(solution.mu, 1e-6))
        worth = (on_a_grid(slot, powers) - solution.mu * powers).max(axis=(1, 2))
        assert worth.sum() + solution.mu * slot.power <= solution.upper_bound <= solution.utility * (1 + 1e-8)


@pytest.mark.parametrize("belief", ["rician", "sampled"])
@pytest.mark.parametrize("coded", [False, True])
def test_exact_dsra_beats_dynamic_programming_on_a_grid(coded, belief):
    for seed in range(25):
        slot = random_slot(seed, "goodput", belief, coded)
        best, steps = np.zeros(121), np.arange(121)
        for values in on_a_grid(slot, steps * slot.power / 120).max(axis=1):
            best = np.array([(best[: j + 1] + values[j::-1]).max() for j in steps])
        solution = exact_dsra(slot)
        assert best[-1] * (1 - 1e-8) <= solution.utility <= solution.upper_bound <= best[-1] * 1.01 + 1e-12, seed


def test_water_filling_for_capacity_has_the_textbook_form():
    gains = np.array([2.0, 1.0, 0.5, 0.01])
    solution = water_fill(
        Slot(RicianBelief(gains[:, None], 0), 4.0, utility=UTILITIES["capacity"][0]()), [0] * 4, [0] * 4
    )
    assert solution.allocation.power[:, 0] == pytest.approx([2.0, 1.5, 0.5, 0.0], abs=1e-4)
    assert solution.utility == pytest.approx(np.log(5 * 2.5 * 1.25), rel=1e-9)


@pytest.mark.parametrize("table", [MCSTable.qam(3), CODED])
def test_brute_force_against_a_line_search(table):
    gains, budget = np.array([[1.3, 0.4], [0.2, 0.9]]), 14.0

    def total(power, first, second):
        return sum(
            value_at("goodput", 1, table.a[m], table.b[m], table.rate[m], p * gains[n, k])
            for n, ((k, m), p) in enumerate([(first, power), (second, budget - power)])
        )

    best, grid = 0, np.linspace(0, budget, 2001)
    for pair in itertools.product(np.ndindex(2, 3), repeat=2):
        start = grid[total(grid, *pair).argmax()]
        limits = max(start - 0.01, 0), min(start + 0.01, budget)
        best = max(best, -optimize.minimize_scalar(lambda p, pair=pair: -total(p, *pair), bounds=limits).fun)
    assert brute_force(Slot(RicianBelief(gains, 0), budget, table)).utility == pytest.approx(best, rel=1e-7)
