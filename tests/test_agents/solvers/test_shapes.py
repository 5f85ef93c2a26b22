"""The shortcuts that spare the solvers a search, against the long way."""

import numpy as np
import pytest
from scipy import special, stats

from ofdma_agents.solvers import csra
from ofdma_agents.solvers.kernels.entry import SHARED, solve_slots
from ofdma_agents.solvers.kernels.shapes import _has_witness
from ofdma_gym import Allocation, MCSTable, RicianBelief, SampledBelief, Slot
from ofdma_gym.kernels.jit import callable_from_python
from ofdma_gym.kernels.model import Link
from ofdma_gym.kernels.rician import scaled_i0, tail_elasticity
from ofdma_gym.utilities import Custom, Exponential, Logarithmic

has_witness, elasticity, i0 = map(callable_from_python, (_has_witness, tail_elasticity, scaled_i0))


def utility_at(slot, power):
    return slot.expected_utility(Allocation([[0, 0]], [[0, 0]], [[1, 0]], [[power, 0]]))


def test_the_bessel_function():
    points = np.concatenate([[0], np.geomspace(1e-6, 1e7, 300), np.linspace(0.1, 30, 300)])
    np.testing.assert_allclose([i0(z) for z in points], special.i0e(points), rtol=1e-13)


@pytest.mark.parametrize("mean", [0.0, 0.3, 5.0, 80.0])
def test_the_elasticity_of_the_tail(mean):
    law = stats.ncx2(2, 2 * mean, scale=0.5) if mean else stats.expon()
    for threshold in (mean + 1) * np.array([0.3, 0.9, 1.5]):
        exact = threshold * law.pdf(threshold) / law.sf(threshold)
        assert elasticity(mean, 1.0, threshold) == pytest.approx(exact, rel=1e-8)


def test_a_curve_with_a_witness_has_one_peak_at_every_price():
    rng, n_witnessed = np.random.default_rng(0), 0
    for _ in range(40):
        mean, a, weight = 10 ** rng.uniform(-2, 3), np.exp(10 ** rng.uniform(-0.5, 1.3)), 10 ** rng.uniform(-1, 1)
        if has_witness(Link(0, 0, weight, a, 1.0, 4.0, mean, 1.0)):
            n_witnessed += 1
            slot = Slot(RicianBelief([[mean]], 1.0), 1.0, MCSTable(a, 1.0, 4.0), Exponential(weight))
            powers = np.log(a) / (mean + 1) * np.geomspace(0.3, 10, 120)
            values = np.array([utility_at(slot, power) for power in powers])
            tangent = (values / powers).argmax()
            assert (np.diff(values / powers)[:tangent] > -1e-12).all()
            assert (np.diff(np.diff(values) / np.diff(powers))[tangent:] < 1e-9 / powers[0]).all()
    assert n_witnessed > 20


@pytest.mark.parametrize("seed", range(3))
def test_newtons_method_finds_what_the_exhaustive_search_does(seed):
    """A function of one's own is always searched exhaustively."""
    rng = np.random.default_rng(seed)
    belief, table = RicianBelief(rng.exponential(size=(3, 2)), 10.0**-seed), MCSTable(3000, [9, 2, 0.5], [1, 2, 4])
    for named, function in ((Logarithmic(), np.log1p), (Exponential(), lambda goodput: -np.expm1(-goodput))):
        fast, slow = (csra(Slot(belief, 12.0, table, utility)) for utility in (named, Custom(function)))
        assert fast.utility == pytest.approx(slow.utility, rel=2e-8)
        assert fast.upper_bound >= slow.utility and slow.upper_bound >= fast.utility


def test_coded_goodput_over_samples():
    gains = np.geomspace(1e-3, 1e3, 401)
    slot = Slot(SampledBelief(gains[None, None]), 1.0, MCSTable(3875.0, 1.3, 2.0))
    for power in (0.0, 0.007, 1.0, 9.0, 1e6):
        exact = 2 * np.mean(1 - np.minimum(3875 * np.exp(-1.3 * power * gains), 1))
        assert utility_at(slot, power) == pytest.approx(exact, rel=1e-12, abs=1e-300)


@pytest.mark.parametrize("variance", [0.0, 0.2])
@pytest.mark.parametrize("power", [1e-7, 0.5, 80.0, 1e6])
def test_the_kernels_for_the_plain_case_agree_with_the_general_ones(variance, power):
    slot = Slot(RicianBelief(np.random.default_rng(0).exponential(size=(8, 3)), variance), power)
    totals = np.zeros((1, 3))
    solve_slots(slot.model, np.array([power]), SHARED, 0, 1, np.zeros((1, 8, 2, 4)), totals)
    assert (csra(slot).utility, csra(slot).upper_bound) == pytest.approx(totals[0, :2], rel=1e-8)
