import numpy as np
import pytest

from ofdma_gym import Allocation, MCSTable, RicianBelief, SampledBelief, Slot
from ofdma_gym.utilities import Custom, Goodput
from slots import whole

BELIEF = RicianBelief(np.ones((2, 3)), 0.1)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: RicianBelief([[np.nan]], 0), "mean_gain holds NaN"),
        (lambda: RicianBelief([[-1.0]], 0), "mean_gain must be finite"),
        (lambda: RicianBelief([[1j]], 0), "real numbers"),
        (lambda: RicianBelief([1.0], 0), r"shape \(subchannels, users\)"),
        (lambda: RicianBelief(np.ones((2, 3)), [1, 2]), "error_variance must be a scalar"),
        (lambda: RicianBelief(np.broadcast_to(1.0, (10**6, 10**6)), 0), "number of subchannels"),
        (lambda: SampledBelief(np.ones((1, 1, 2)), [0.5, 0.6]), "sum to 1"),
        (lambda: SampledBelief(np.ones((1, 1, 0))), "is empty"),
        (lambda: Slot(BELIEF, -1), "power must be"),
        (lambda: Slot(BELIEF, np.nan), "power must be"),
        (lambda: Slot(BELIEF, 1, utility=Goodput([1, 2])), "weights must have shape"),
        (lambda: Slot(BELIEF, 1, utility=Goodput), "an object such as"),
        (lambda: Slot(BELIEF, 1, MCSTable(1, 1, np.ones((2, 4)))), "for 2 users"),
        (lambda: Slot(RicianBelief(np.ones((4096, 1024)), 0), 1), "limit"),
        (lambda: Goodput([1, -1]), "weights must be finite"),
    ],
)
def test_bad_input_names_its_cause(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


@pytest.mark.parametrize(
    ("function", "why"),
    [
        (lambda g: g**2, "concave, but its slope rises"),
        (lambda g: g**1.001, "concave"),
        (lambda g: np.tanh(g - 3), "concave"),
        (lambda g: -g, "increasing, but it falls"),
        (lambda g: g * (20 - g), "falls at goodput"),
        (lambda g: 1.0, "constant"),
        (np.log, "finite, but it is -inf at goodput 0"),
        (lambda g: min(g, 3.3), "corner"),
        (lambda g: "high", "gives no number"),
    ],
)
def test_a_users_function_is_refused_with_the_reason(function, why):
    with pytest.raises(ValueError, match=why):
        Slot(BELIEF, 1, utility=Custom(function))


@pytest.mark.parametrize(
    "function", [lambda g: g, lambda g: 1 - np.exp(-g), lambda g: 1 - np.exp(-9 * g), lambda g: g**0.3, np.arctan]
)
def test_smooth_concave_functions_are_accepted(function):
    slot = Slot(RicianBelief([[2.0]], 0), 1, utility=function)
    assert slot.expected_utility(whole([0], [0], [1.0])) == pytest.approx(function(2 * (1 - np.exp(-1))), rel=1e-11)


def test_allocations_are_checked():
    slot = Slot(BELIEF, 4.0)
    assert slot.is_feasible(whole([0, 2], [0, 14], [1.0, 3.0]))
    assert not slot.is_feasible(whole([0, 2], [0, 14], [1.0, 3.001]))
    zeros = np.zeros((2, 2))
    for allocation, cause in [
        (whole([0, 3], [0, 0], [1, 1]), "user"),
        (whole([0, 0], [0, 15], [1, 1]), "mcs"),
        (whole([0, 0], [0, 0], [1, np.nan]), "NaN"),
        (whole([0], [0], [1]), "shape"),
        (Allocation(zeros, zeros, zeros + 0.6, zeros), "more than 1"),
    ]:
        with pytest.raises(ValueError, match=cause):
            slot.expected_utility(allocation)


def test_a_belief_keeps_its_own_copy():
    gains = np.ones((1, 1))
    belief = RicianBelief(gains, 0)
    gains[0, 0] = np.nan
    assert belief.mean_gain[0, 0] == 1
    assert not belief.mean_gain.flags.writeable
