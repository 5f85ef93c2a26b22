import numpy as np
import pytest

from ofdma_agents import solvers
from ofdma_agents.solvers import brute_force, csra, dsra, exact_dsra
from ofdma_agents.solvers.kernels.entry import choice_at
from ofdma_agents.solvers.kernels.response import CHOSEN_POWER
from ofdma_agents.solvers.kernels.steps import search
from ofdma_agents.solvers.problems import problem_of
from ofdma_gym import MCSTable, RicianBelief, SampledBelief, Slot
from ofdma_gym.utilities import Goodput
from slots import CODED, UTILITIES, is_discrete, paper_slot, random_slot

everywhere = pytest.mark.parametrize(("utility", "belief"), [(u, b) for u in UTILITIES for b in ("rician", "sampled")])


def assert_sound(slot, solution):
    assert slot.is_feasible(solution.allocation)
    assert (solution.allocation.share * solution.allocation.power).sum() <= slot.power
    assert solution.utility == pytest.approx(slot.expected_utility(solution.allocation), rel=1e-12, abs=1e-300)
    assert solution.utility <= solution.upper_bound < np.inf


def assert_ordered(slot, max_nodes=1000):
    shared, paper, exact = csra(slot), dsra(slot), exact_dsra(slot, max_nodes)
    for solution in (shared, paper, exact):
        assert_sound(slot, solution)
    assert is_discrete(paper.allocation)
    assert is_discrete(exact.allocation)
    assert paper.utility <= exact.utility <= exact.upper_bound <= shared.upper_bound
    assert shared.upper_bound - shared.utility <= 1e-8 * shared.utility + 1e-100
    return shared, paper, exact


@everywhere
@pytest.mark.parametrize("coded", [False, True])
def test_solutions_are_feasible_and_ordered(utility, belief, coded):
    for seed in range(4 if coded else 12):
        assert_ordered(random_slot(seed, utility, belief, coded, largest=(6, 3, 3)), max_nodes=20)


@pytest.mark.parametrize(
    ("utility", "belief", "coded", "count"),
    [("goodput", "rician", False, 400), ("goodput", "rician", True, 60), ("goodput", "sampled", True, 30)]
    + [(utility, "sampled", False, 30) for utility in UTILITIES]
    + [(utility, "rician", False, 15) for utility in ("exponential", "capacity", "negative")],
)
def test_exact_dsra_equals_brute_force(utility, belief, coded, count):
    for seed in range(count):
        slot = random_slot(seed, utility, belief, coded, largest=(4, 2, 3) if count > 100 else (3, 2, 3))
        exact, enumerated = exact_dsra(slot), brute_force(slot)
        assert_sound(slot, enumerated)
        assert exact.utility == pytest.approx(enumerated.utility, rel=1e-8), seed
        assert exact.upper_bound == pytest.approx(exact.utility, rel=1e-8), seed


@pytest.mark.parametrize("n_subchannels", [2, 3, 4, 5])
def test_exact_dsra_improves_on_the_paper_where_subchannels_tie(n_subchannels):
    improved = 0
    for spread, power in np.random.default_rng(0).uniform([0, 8], [0.02, 14], (30, 2)):
        gains = np.maximum(spread - 0.01, 0) * np.arange(n_subchannels)[:, None]  # half are exact ties
        slot = Slot(RicianBelief(gains, 1.0), power * n_subchannels, MCSTable.qam(3))
        _, paper, exact = assert_ordered(slot)
        assert exact.utility == pytest.approx(brute_force(slot).utility, rel=1e-8)
        improved += exact.utility > paper.utility * (1 + 1e-6)
    assert improved > 0


def test_exact_dsra_proves_default_slots():
    rng = np.random.default_rng(1)
    solutions = [exact_dsra(paper_slot(rng)) for _ in range(1000)]
    assert np.mean([one.upper_bound <= one.utility * (1 + 1e-8) for one in solutions]) >= 0.99


@pytest.mark.parametrize("variance", [0.0, 1 / 4.2])
def test_the_search_needs_few_prices(variance):
    rng = np.random.default_rng(4)
    counts = [search(problem_of(paper_slot(rng, variance)), 0.0).n_prices for _ in range(200)]
    assert np.mean(counts) < 4.6
    assert max(counts) <= 8


def test_exact_dsra_with_almost_no_csi():
    rng = np.random.default_rng(2)
    solutions = [exact_dsra(paper_slot(rng, variance=1 / 1.0032)) for _ in range(30)]
    assert np.mean([one.upper_bound - one.utility for one in solutions]) / 64 < 1e-5


def test_the_node_limit_leaves_an_honest_bound():
    slot = Slot(RicianBelief(1e-4 * np.arange(12.0)[:, None], 1.0), 125.0)
    early, finished = exact_dsra(slot, max_nodes=1), exact_dsra(slot, max_nodes=10**5)
    assert early.utility <= finished.utility <= finished.upper_bound < early.upper_bound


def test_brute_force_refuses_what_it_cannot_finish():
    with pytest.raises(ValueError, match=r"cannot finish 240\^64"):
        brute_force(paper_slot(np.random.default_rng(0)))


@everywhere
def test_power_falls_as_its_price_rises(utility, belief):
    for seed in range(6):
        slot = random_slot(seed, utility, belief, coded=seed % 3 == 0)
        problem, optimum = problem_of(slot), csra(slot).utility
        choices, bounds = zip(*(choice_at(problem, price) for price in np.geomspace(1e-3, 10, 20)), strict=True)
        spent = np.array([choice[:, CHOSEN_POWER].sum() for choice in choices])
        assert (np.diff(spent) <= 1e-9 * spent[:-1]).all()
        assert min(bounds) >= optimum


@everywhere
def test_table_one_keeps_to_the_papers_gap_bounds(utility, belief):
    for seed in range(8):
        slot = random_slot(seed, utility, belief, largest=(5, 3, 4))
        optimum, (low, high), kappa = csra(slot), solvers.price_range(slot), 0.3 / slot.power
        stopped = csra(slot, kappa=kappa)
        for solution in (stopped, dsra(slot, kappa=kappa)):
            assert_sound(slot, solution)
            assert solution.upper_bound >= optimum.utility
        slack = 1e-8 * optimum.utility
        assert optimum.utility - stopped.utility <= solvers.csra_gap_bound(slot, kappa) + slack <= 0.3 + 2 * slack
        assert optimum.utility - dsra(slot).utility <= solvers.dsra_gap_bound(slot) + slack
        assert stopped.mu_history[0] == pytest.approx((low + high) / 2)
        assert len(stopped.mu_history) == max(np.ceil(np.log2(max(high - low, 1e-300) / kappa)), 1)


@pytest.mark.parametrize("solver", [solvers.golden_section, solvers.subgradient])
def test_the_compared_algorithms_approach_the_best_price(solver):
    slot = paper_slot(np.random.default_rng(0), power=8.0, shape=(8, 4), utility=UTILITIES["capacity"][0]())
    optimum, solution = csra(slot), solver(slot, updates=300)
    assert_sound(slot, solution)
    assert len(solution.mu_history) == 300
    assert solution.mu == pytest.approx(optimum.mu, rel=1e-3)
    assert optimum.utility * (1 - 1e-6) <= solution.utility <= optimum.upper_bound


@everywhere
def test_relabelling_changes_no_value(utility, belief):
    rng = np.random.default_rng(3)
    gains, variance, weights = (
        rng.exponential(size=(5, 3, 3)),
        rng.uniform(0, 1, (5, 3)),
        rng.uniform(0.5, 2, (5, 3, 4)),
    )
    b = MCSTable.qam(4).b * rng.uniform(0.5, 1, (3, 1))

    def values(rows, users):
        pick = np.ix_(rows, users)
        beliefs = (
            SampledBelief(gains[pick]) if belief == "sampled" else RicianBelief(gains[pick][..., 0], variance[pick])
        )
        slot = Slot(beliefs, 60.0, MCSTable(1, b[users], [2, 3, 4, 5]), UTILITIES[utility][0](weights[pick]))
        return [solver(slot).utility for solver in (csra, dsra, exact_dsra)]

    assert values([3, 0, 4, 1, 2], [2, 0, 1]) == pytest.approx(values(range(5), [0, 1, 2]), rel=1e-8)


@pytest.mark.parametrize(
    ("slot", "expected"),
    [
        (Slot(RicianBelief([[0.0]], 1.0), 10.0, MCSTable.qam(1)), 2 * 5 / 6),
        (Slot(RicianBelief(np.zeros((3, 2)), 0), 10.0), 0.0),
        (Slot(RicianBelief(np.zeros((3, 2)), 0), 10.0, CODED), 0.0),
        (Slot(RicianBelief(np.ones((3, 2)), 0.1), 0.0), 0.0),
        (Slot(RicianBelief(np.ones((3, 2)), 0.1), 0.0, CODED), 0.0),
        (Slot(RicianBelief([[9.0, 1.0]], 0), 2.0, MCSTable.qam(1), Goodput([0, 1])), 2 * (1 - np.exp(-1))),
        (Slot(RicianBelief([[9.0, 1.0]], 0), 2.0, utility=Goodput([0, 0])), 0.0),
        (Slot(RicianBelief(np.zeros((3, 1)), 0), 0.0, MCSTable([0.5, 0.9], 1, [2, 4])), 3.0),
        (Slot(RicianBelief([[1.0], [0.0]], 0), 1.0, MCSTable(0.5, 1, 2)), 3 - np.exp(-1)),
        (Slot(RicianBelief([[1e10], [1.0]], 0), 2.0, MCSTable.qam(1)), 4 - 2 * np.exp(-1)),
        (Slot(RicianBelief([[1.0], [1e-10]], 0), 2.0, MCSTable.qam(1)), 2 - 2 * np.exp(-1)),
        (Slot(RicianBelief(np.ones((2, 1)), 0), 1e12), 32.0),
    ],
)
def test_corners(slot, expected):
    others = brute_force(slot), csra(slot, kappa=1e-13), dsra(slot, kappa=1e-13)
    for solution in (*assert_ordered(slot), *others):
        assert_sound(slot, solution)
        assert solution.utility == pytest.approx(expected, rel=1e-8, abs=0)
    for solver in (solvers.golden_section, solvers.subgradient):
        assert_sound(slot, solver(slot))


@pytest.mark.parametrize("utility", list(UTILITIES))
@pytest.mark.parametrize("mean", [0.0, 0.3, 5.0, 60.0])
def test_quadrature_stays_under_the_exact_slope_at_zero(utility, mean):
    """At so low an SNR the bound is that slope × the power, so any error of quadrature shows."""
    slot = Slot(RicianBelief([[mean]], 1.0), 1e-22, utility=UTILITIES[utility][0]())
    assert csra(slot).utility <= csra(slot).upper_bound
    assert csra(slot).utility <= solvers.price_range(slot)[1] * slot.power * (1 + 1e-11)


@everywhere
@pytest.mark.parametrize("table", [MCSTable.qam(), CODED, MCSTable([0.2, 1.0001, 1e20], [1e-9, 1, 1e6], [1e-3, 1, 30])])
def test_extreme_slots_are_solved(utility, belief, table):
    is_slow = belief == "rician" and table.a.max() > 1 and utility not in ("goodput", "capacity", "self-noise")
    for seed in range(4 if is_slow else 40):
        rng = np.random.default_rng(seed)
        *gains, variance, power, weight = 10 ** (rng.uniform(-1, 1, 7) * rng.choice([3, 8, 20])) * (
            rng.random(7) > 0.15
        )
        gains = np.reshape(gains, (2, 2))
        if belief == "sampled":
            beliefs = SampledBelief(np.stack([gains, gains + variance], axis=-1))
        else:
            beliefs = RicianBelief(gains, variance)
        assert_ordered(Slot(beliefs, power, table, UTILITIES[utility][0]([weight**0.4, 1])), max_nodes=3)
