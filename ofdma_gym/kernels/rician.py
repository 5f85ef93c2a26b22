"""Expectations over γ = |h|², where h is complex Gaussian with |E h|² = m and variance v."""

import math

import numpy as np

from ofdma_gym.kernels.jit import hot, inlined

LONGEST_SERIES = 1e5  # the Bessel argument past which quadrature is cheaper than `bessel_sums`

# I₀(z) = Σ (z²/4)ᵏ / k!², and for large z it is e^z / √(2πz) × Σ (1·3·…·(2k − 1))² / (k!·(8z)ᵏ).
_LARGE_ARGUMENT = 25.0
_POWER_SERIES = np.array([1 / math.factorial(k) ** 2 for k in range(42)])
_ASYMPTOTIC_SERIES = np.cumprod([1.0, *((2 * k - 1) ** 2 / (8 * k) for k in range(1, 16))])


@inlined
def laplace(m: float, v: float, s: float) -> tuple[float, float, float]:
    """1 − E e^(−sγ), with its first two derivatives in s. With d = 1 + s·v, E e^(−sγ) = e^(−s·m/d) / d."""
    shrink = 1 / (1 + s * v)
    exponent = s * m * shrink
    kept = math.exp(-exponent)
    x = min(exponent, 0.01)  # under this, 1 − kept would lose digits, and its series is much faster than expm1
    series = x * (1 - x * (1 / 2 - x * (1 / 6 - x * (1 / 24 - x * (1 / 120 - x * (1 / 720))))))
    lost = series if exponent < 0.01 else 1 - kept
    tilted_mean = (m * shrink + v) * shrink
    tilted_variance = (2 * m * shrink + v) * v * shrink * shrink
    transform = kept * shrink
    return (s * v + lost) * shrink, transform * tilted_mean, -transform * (tilted_mean * tilted_mean + tilted_variance)


@hot
def bessel_sums(z: float, x: float, y: float) -> tuple[float, float, float, float]:
    """I₀(z), I₁(z), Σ xᵏ Iₖ(z) and Σ yᵏ Iₖ(z) over k ≥ 1, all times e^(−z), for x and y in [0, 1].

    The recurrence runs downward from an order where Iₖ/I₀ ≈ e^(−k²/2z) is negligible, and is then scaled so that
    I₀ + 2 Σ Iₖ = e^z.
    """
    z = max(z, 1e-18)
    two_over_z = 2 / z
    above, current = 0.0, 1.0
    total = sum_x = sum_y = 0.0
    for k in range(int(8.5 * math.sqrt(z)) + 12, 0, -1):
        total += current
        sum_x = (sum_x + current) * x
        sum_y = (sum_y + current) * y
        above, current = current, k * two_over_z * current + above
    scale = 1 / (current + 2 * total)
    return current * scale, above * scale, sum_x * scale, sum_y * scale


@inlined
def _polynomial(coefficients: np.ndarray, n_pairs: int, x: float) -> float:
    """Horner's rule on the first 2 × `n_pairs` terms. The even and the odd ones do not wait for each other."""
    even = odd = 0.0
    for k in range(n_pairs - 1, -1, -1):
        even, odd = even * (x * x) + coefficients[2 * k], odd * (x * x) + coefficients[2 * k + 1]
    return even + x * odd


@hot
def scaled_i0(z: float) -> float:
    """e^(−z) I₀(z)."""
    if z < _LARGE_ARGUMENT:
        return math.exp(-z) * _polynomial(_POWER_SERIES, min(int(0.6 * z) + 6, len(_POWER_SERIES) // 2), z * z / 4)
    return _polynomial(_ASYMPTOTIC_SERIES, len(_ASYMPTOTIC_SERIES) // 2, 1 / z) / math.sqrt(2 * math.pi * z)


@hot
def coded_success(m: float, v: float, log_a: float, s: float) -> tuple[float, float, float, float]:
    """E max(0, 1 − a·e^(−sγ)) for a > 1, its first two derivatives in s, and E[γ; γ > γ₀] with γ₀ = ln(a)/s.

    The value is Q(γ₀; m, v) − a·E e^(−sγ)·Q(γ₀; m/d², v/d), where Q is the survival function of γ. Both Marcum
    functions are series in Iₖ at one argument, so a single recurrence serves them and the derivatives.
    """
    threshold, d = log_a / s, 1 + s * v
    ratio, geometric_mean = math.sqrt(m / threshold), math.sqrt(m * threshold)
    distance = (math.sqrt(m) - math.sqrt(threshold)) ** 2 / v
    density = i0 = i1 = plain = tilted = 0.0
    if distance < (45 if ratio > 1 else 700):  # otherwise the threshold is out of the channel's reach
        density = math.exp(-distance)
        i0, i1, plain, tilted = bessel_sums(2 * geometric_mean / v, min(ratio, 1 / ratio), min(ratio / d, d / ratio))
    survival = density * (i0 + plain) if ratio <= 1 else 1 - density * plain
    # tail_j = a·E[γʲ e^(−sγ); γ > γ₀]
    tail_0 = density * (i0 + tilted) / d if ratio <= d else (math.exp(log_a - s * m / d) - density * tilted) / d
    tilted_mean, tilted_variance = (m / d + v) / d, (2 * m / d + v) * v / (d * d)
    even, odd = density * threshold * i0 / d, density * geometric_mean * i1 / (d * d)
    tail_1 = tilted_mean * tail_0 + even + odd
    tail_2 = tilted_variance * tail_0 + tilted_mean * tail_1 + threshold * (even + odd) + v * (even + 2 * odd) / d
    entering = even * d * threshold / (v * s)
    return max(survival - tail_0, 0.0), tail_1, entering - tail_2, (m + v) * survival + (even + odd * d) * d


@hot
def tail_elasticity(m: float, v: float, threshold: float) -> float:
    """−d ln P(γ > threshold) / d ln threshold. It only rises with the threshold, since γ's density is log-concave."""
    ratio, density = math.sqrt(m / threshold), math.exp(-((math.sqrt(m) - math.sqrt(threshold)) ** 2) / v)
    i0, _, series, _ = bessel_sums(2 * math.sqrt(m * threshold) / v, min(ratio, 1 / ratio), 0.0)
    return threshold / v * i0 * (1 / (i0 + series) if ratio <= 1 else density / (1 - density * series))
