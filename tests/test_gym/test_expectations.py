"""Expected utilities against adaptive quadrature of the Rice density."""

import itertools

import numpy as np
import pytest
from scipy import integrate, special

from ofdma_gym import MCSTable, RicianBelief, SampledBelief, Slot
from ofdma_gym.utilities import Custom, Exponential, SelfNoiseCapacity
from slots import UTILITIES, value_at, whole

BELIEFS = [(0.0, 1.0), (0.01, 1.0), (1.0, 0.24), (3.0, 0.1), (1.0, 0.01), (2.0, 1e-4), (1.0, 1e-7)]


def ours(utility, mean, variance, power, a, b, rate):
    slot = Slot(RicianBelief([[mean]], variance), power, MCSTable(a, b, rate), utility)
    return slot.expected_utility(whole([0], [0], [power]))


def by_quadrature(function, mean, variance, power, threshold):
    centre, spread = np.sqrt(mean), np.sqrt(variance)

    def integrand(amplitude):
        bessel = special.i0e(2 * amplitude * centre / variance)
        return (
            2
            * amplitude
            / variance
            * np.exp(-((amplitude - centre) ** 2) / variance)
            * bessel
            * function(power * amplitude**2)
        )

    low, high = max(centre - 12 * spread, 0), centre + 12 * spread
    kink = np.sqrt(threshold / power)
    cuts = np.concatenate([np.linspace(low, high, 9), kink + np.geomspace(1e-6, 1, 7) * spread, [kink]])
    cuts = np.unique(np.clip(cuts, low, high))
    return sum(
        integrate.quad(integrand, *ends, epsabs=1e-18, epsrel=1e-11, full_output=1)[0]
        for ends in itertools.pairwise(cuts)
    )


@pytest.mark.parametrize(
    "scheme", [(1.0, 0.5, 2.0), (1.0, 2.3e-5, 16.0), (0.3, 0.1, 4.0), (4000.0, 3.0, 2.0), (1.5, 1.0, 1.0)]
)
@pytest.mark.parametrize("name", ["goodput", "exponential", "logarithmic", "capacity", "custom"])
def test_rician_expectations_are_good_to_1e8(name, scheme):
    utility, (a, b, _) = UTILITIES[name][0](0.85), scheme
    for (mean, variance), snr_db in itertools.product(BELIEFS, (-30, -10, 3, 10, 30, 50)):
        power = 10 ** (snr_db / 10)
        expected = by_quadrature(
            lambda x: value_at(name, 0.85, *scheme, x), mean, variance, power, max(np.log(a), 0) / b
        )
        got = ours(utility, mean, variance, power, *scheme)
        assert got == pytest.approx(expected, rel=1e-8, abs=1e-18), (mean, variance, snr_db)


@pytest.mark.parametrize(
    ("utility", "function"), [(Exponential(40.0), lambda g: -np.expm1(-40 * g)), (Custom(np.sqrt), np.sqrt)]
)
def test_steep_utilities(utility, function):
    for (mean, variance), power in itertools.product(BELIEFS[:4], (1e-3, 1.0, 1e5)):
        expected = by_quadrature(lambda x: function(-4 * np.expm1(-0.1 * x)), mean, variance, power, 0)
        assert ours(utility, mean, variance, power, 1.0, 0.1, 4.0) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("name", [name for name in UTILITIES if name != "self-noise"])
@pytest.mark.parametrize("a", [0.5, 1.0, 100.0])
def test_sampled_belief_is_a_weighted_sum(name, a):
    gains, probabilities = np.array([0.0, 0.2, 1.0, 7.0]), np.array([0.1, 0.2, 0.3, 0.4])
    slot = Slot(SampledBelief(gains[None, None], probabilities), 5.0, MCSTable(a, 1.5, 3.0), UTILITIES[name][0](2.0))
    expected = probabilities @ value_at(name, 2.0, a, 1.5, 3.0, 5.0 * gains)
    assert slot.expected_utility(whole([0], [0], [5.0])) == pytest.approx(expected, rel=1e-11)


def test_self_noise_capacity_is_the_papers_formula_under_both_beliefs():
    mean, variance, power = 1.7, 0.3, 10.0
    expected = np.log(1 + power * mean**2 / (mean + variance * power * mean))
    assert ours(SelfNoiseCapacity(), mean, variance, power, 1, 1, 1) == pytest.approx(expected, rel=1e-12)
    noise = np.random.default_rng(0).normal(scale=np.sqrt(variance / 2), size=(2, 1, 1, 200_000))
    sampled = Slot(SampledBelief((np.sqrt(mean) + noise[0]) ** 2 + noise[1] ** 2), power, utility=SelfNoiseCapacity())
    assert sampled.expected_utility(whole([0], [0], [power])) == pytest.approx(expected, rel=5e-3)
