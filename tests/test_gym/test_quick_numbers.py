"""The quick forms of exp, log and random draws give what the plain ones do."""

import numpy as np

from ofdma_gym.kernels import simd
from ofdma_gym.kernels.jit import kernel
from ofdma_gym.radio.noise import Draws, Noise


@kernel
def exps_and_logs(exponents, numbers):
    out = np.empty((2, len(exponents)))
    for i in range(len(exponents)):
        out[0, i], out[1, i] = simd.exp(exponents[i]), simd.log(numbers[i])
    return out


def test_exp_and_log_are_numpys_to_a_few_ulps():
    rng = np.random.default_rng(0)
    x = np.concatenate([rng.uniform(-700, 700, 10**5), rng.normal(size=10**5), rng.normal(0, 1e-9, 100), [0, -700]])
    exps, logs = exps_and_logs(x, np.exp(x))
    np.testing.assert_allclose(exps, np.exp(x), rtol=1e-15)
    np.testing.assert_allclose(logs, np.log(np.exp(x)), rtol=1e-15)
    assert (exps_and_logs(np.array([-701.0, -np.inf]), np.ones(2))[0] == exps[-1]).all()


def test_draws_in_blocks_are_those_of_single_calls():
    draws, plain = Draws(np.random.default_rng(1).spawn(2), "standard_normal"), np.random.default_rng(1).spawn(2)
    for shape in [(13, 1), (100, 2), (13, 7), (3,), (700,), (5, 2)]:
        assert np.array_equal(draws.take(shape), [one.standard_normal(shape) for one in plain])


def test_noise_that_is_added_is_noise_that_is_drawn():
    one, other = (Noise(np.random.default_rng(2).spawn(3), (20, 8)) for _ in range(2))
    base, scale = one.draw(1.0), np.linspace(0, 2, 20)[None, :, None]
    other.draw(1.0)
    for _ in range(5):
        np.testing.assert_allclose(one.added_to(base, 0.9, scale), 0.9 * base + other.draw(scale), atol=1e-14)
