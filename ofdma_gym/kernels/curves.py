"""The curve of an option: f(p) = E φ(p·γ), its expected utility at power p. Rewards and solvers both use it."""

import math
from typing import NamedTuple

import numpy as np

from ofdma_gym.kernels.jit import hot, inlined, summing
from ofdma_gym.kernels.model import (
    CAPACITY,
    CONSTANT_TERM,
    EXPONENTIAL,
    GAIN,
    GOODPUT,
    LOGARITHMIC,
    PIECE_START,
    PIECE_WIDTH,
    PROBABILITY,
    SELF_NOISE,
    Link,
    Model,
)
from ofdma_gym.kernels.plain import plain_or_general
from ofdma_gym.kernels.rician import LONGEST_SERIES, coded_success, laplace, scaled_i0


class Curve(NamedTuple):
    """An option's expected utility f at one power p."""

    value: float  # f
    slope: float  # f′
    curvature: float  # f″
    # The slope that is still to be added, past p, by channels that cross a code's threshold. f′ plus the reserve never
    # increases. Without such a threshold (a ≤ 1) the reserve is 0, and f is concave.
    reserve: float


# Trapezoid nodes for the amplitude, in standard deviations above the lowest one that counts. The softplus spaces
# them evenly across the Gaussian bulk, and geometrically into a deep fade or down to a threshold.
_GRID = np.arange(-270, 58) / 10
_NODES = 2.5 * np.log1p(np.exp(_GRID))
_WIDTHS = 0.25 / (1 + np.exp(-_GRID))
_FIRST_NODE_AT_ZERO, _FIRST_NODE_IN_BULK = 120, 240
_TAIL = 7.0  # amplitudes further than this from the mean have probability under e^(−49)
_UNDERFLOW = 27.0  # and those further than this have a density that rounds to 0
_LONGEST_POISSON = 60.0  # the w·r·a past which quadrature is cheaper than the exponential utility's series
_LOG_STEP = 0.33  # the trapezoid rule in log s then errs by about 20·e^(−π²/step) = 2e-12


@hot
def of_goodput(kind: int, table: np.ndarray, weight: float, goodput: float) -> tuple[float, float, float]:
    """U(g), U′(g) and U″(g)."""
    if kind == GOODPUT:
        return weight * goodput, weight, 0.0
    if kind == EXPONENTIAL:
        slope = weight * math.exp(-weight * goodput)
        return -math.expm1(-weight * goodput), slope, -weight * slope
    if kind == LOGARITHMIC:
        return weight * math.log1p(goodput), weight / (1 + goodput), -weight / (1 + goodput) ** 2
    piece, end = 0, len(table)
    while end - piece > 1:
        middle = (piece + end) // 2
        if table[middle, PIECE_START] <= goodput:
            piece = middle
        else:
            end = middle
    width = table[piece, PIECE_WIDTH]
    t = (goodput - table[piece, PIECE_START]) / width
    value = slope = half_curvature = 0.0
    for j in range(table.shape[1] - 1, CONSTANT_TERM - 1, -1):
        half_curvature, slope, value = half_curvature * t + slope, slope * t + value, value * t + table[piece, j]
    return weight * value, weight * max(slope, 0.0) / width, weight * 2 * min(half_curvature, 0.0) / width / width


@hot
def _known_gain(kind: int, table: np.ndarray, link: Link, power: float, gain: float) -> Curve:
    """The curve when γ is known."""
    if kind == CAPACITY:
        slope = gain / (1 + power * gain)
        return Curve(link.weight * math.log1p(power * gain), link.weight * slope, -link.weight * slope * slope, 0.0)
    return _of_log_error(kind, table, link, link.b * gain, math.log(link.a) - link.b * gain * power)


@inlined
def _of_log_error(kind: int, table: np.ndarray, link: Link, decay: float, log_error: float) -> Curve:
    """The curve where the error rate is e^`log_error`, and that exponent falls by `decay` for a unit of power."""
    if log_error > 0:
        value, first, _ = of_goodput(kind, table, link.weight, 0.0)
        return Curve(value, 0.0, 0.0, first * link.rate * decay)
    value, first, second = of_goodput(kind, table, link.weight, -link.rate * math.expm1(log_error))
    slope = link.rate * decay * math.exp(log_error)
    return Curve(value, first * slope, (second * slope - first * decay) * slope, 0.0)


@inlined
def _add(total: Curve, weight: float, term: Curve, offset: float) -> Curve:
    """total + weight × (term − offset), where the offset is a constant."""
    return Curve(
        total.value + weight * (term.value - offset),
        total.slope + weight * term.slope,
        total.curvature + weight * term.curvature,
        total.reserve + weight * term.reserve,
    )


@hot
def _quadrature(kind: int, table: np.ndarray, link: Link, power: float) -> Curve:
    """Any function of goodput, under a Rician belief."""
    base, _, _, jump = _known_gain(kind, table, link, 0.0, 1.0)  # the slope that a unit of gain adds as it crosses
    total = Curve(base, 0.0, 0.0, jump * (link.mean + link.variance))
    centre = math.sqrt(link.mean / link.variance)
    log_a = math.log(link.a)
    lowest = math.sqrt(log_a / (link.b * power * link.variance)) if link.a > 1 else 0.0
    first = 0 if link.a > 1 else _FIRST_NODE_AT_ZERO
    edge = lowest - centre
    if edge < -_TAIL:
        lowest, edge, first = centre - _TAIL, -_TAIL, _FIRST_NODE_IN_BULK
    elif link.a > 1 and edge < _UNDERFLOW:  # the channels that are crossing the threshold make the curve convex
        crossing = link.variance * lowest**4 * math.exp(-edge * edge) * scaled_i0(2 * lowest * centre)
        total = Curve(base, 0.0, jump * crossing / power, total.reserve)
    stride = 2 if len(table) == 0 else 1  # a user's function may have more curvature than ours
    for j in range(first, len(_NODES), stride):
        amplitude, deviation = lowest + _NODES[j], edge + _NODES[j]
        if deviation > min(max(edge, 0.0) + _TAIL, _UNDERFLOW):
            break
        density = 2 * amplitude * math.exp(-deviation * deviation) * scaled_i0(2 * amplitude * centre)
        gain = link.variance * amplitude * amplitude
        value, slope, curvature, _ = _of_log_error(kind, table, link, link.b * gain, log_a - link.b * gain * power)
        total = _add(total, stride * _WIDTHS[j] * density, Curve(value, slope, curvature, -jump * gain), base)
    return total


@inlined
def _laplace_term(link: Link, power: float, decay: float) -> Curve:
    """The curve of φ(x) = 1 − e^(−decay·x), under a Rician belief."""
    value, slope, curvature = laplace(link.mean, link.variance, decay * power)
    return Curve(value, decay * slope, decay * decay * curvature, 0.0)


@hot
def _exponential_series(link: Link, power: float) -> Curve:
    """1 − e^(−w·g) is a constant plus a Poisson mixture of the terms 1 − e^(−j·b·x), when a ≤ 1."""
    full = link.weight * link.rate
    mean = full * link.a
    total = Curve(-math.expm1(mean - full), 0.0, 0.0, 0.0)
    j, weight = 1.0, math.exp(-full) * mean
    negligible = 1e-14 * math.exp(mean - full) * min(mean, 1.0)
    while j < mean or weight * j > negligible:
        total = _add(total, weight, _laplace_term(link, power, j * link.b), 0.0)
        j += 1
        weight *= mean / j
    return total


@hot
def _ergodic_capacity(link: Link, power: float) -> Curve:
    """log(1 + x) = ∫ (1 − e^(−s·x)) e^(−s) d(log s). Small s gives terms linear in x, a geometric series."""
    gain, ratio = link.mean + link.variance, math.exp(-_LOG_STEP)
    total, s = Curve(0.0, 0.0, 0.0, 0.0), 36.0  # past this s, e^(−s) is under rounding
    while s * max(power * gain, 1.0) > 1e-6:
        total = _add(total, link.weight * _LOG_STEP * math.exp(-s), _laplace_term(link, power, s), 0.0)
        s *= ratio
    return _add(total, link.weight * _LOG_STEP * s / (1 - ratio), Curve(power * gain, gain, 0.0, 0.0), 0.0)


@inlined
def _exp_and_complement(x: float) -> tuple[float, float]:
    """e^x and 1 − e^x for x ≤ 0, each to 1e-13, or to 1e-17 in all. Unlike math.exp, this arithmetic suits SIMD."""
    small = max(x, -40.0) / 256
    tail = 1 / 720 + small * (1 / 5040 + small * (1 / 40320 + small * (1 / 362880 + small * (1 / 3628800))))
    less_one = small * (1 + small * (1 / 2 + small * (1 / 6 + small * (1 / 24 + small * (1 / 120 + small * tail)))))
    whole = 1 + less_one
    for _ in range(8):  # square e^small, and e^small − 1 alongside it
        whole, less_one = whole * whole, less_one * (1 + whole)
    return whole if x > -40.0 else 0.0, -less_one


@summing
def _sampled_coded_goodput(samples: np.ndarray, link: Link, power: float) -> Curve:
    """Goodput with a > 1, over (S, 2) samples. Its many peaks take many evaluations, so it has a loop of its own."""
    log_a, flat = math.log(link.a), samples.reshape(-1)  # so that the compiler knows the stride
    success = slope = curvature = waiting = 0.0
    for j in range(len(samples)):
        decay, probability = link.b * flat[np.uint64(2 * j + GAIN)], flat[np.uint64(2 * j + PROBABILITY)]
        log_error = log_a - decay * power
        error, arrives = _exp_and_complement(min(log_error, 0.0))
        falling = probability * decay * error if log_error <= 0 else 0.0
        success += probability * arrives
        slope += falling
        curvature -= falling * decay
        waiting += probability * decay if log_error > 0 else 0.0
    peak = link.weight * link.rate
    return Curve(peak * success, peak * slope, peak * curvature, peak * waiting)


@hot
def _general_curve(kind: int, table: np.ndarray, samples: np.ndarray, link: Link, power: float) -> Curve:
    m, v = link.mean, link.variance
    if kind == SELF_NOISE:
        noise, received = 1 + power * v, 1 + power * (m + v)
        slope = link.weight * m / noise / received
        curvature = -slope * ((m + v) / received + v / noise)
        return Curve(link.weight * math.log1p(power * m / noise), slope, curvature, 0.0)
    if samples.shape[2] > 0 and kind == GOODPUT and link.a > 1:
        return _sampled_coded_goodput(samples[link.subchannel, link.user], link, power)
    if samples.shape[2] > 0:
        total = Curve(0.0, 0.0, 0.0, 0.0)
        for j in range(samples.shape[2]):
            term = _known_gain(kind, table, link, power, samples[link.subchannel, link.user, j, GAIN])
            total = _add(total, samples[link.subchannel, link.user, j, PROBABILITY], term, 0.0)
        return total
    if v <= 1e-24 * m or link.b * power * (m + v) < 1e-100:  # the gain is known, or has no effect
        return _known_gain(kind, table, link, power, m + v)
    if kind == CAPACITY:
        return _ergodic_capacity(link, power)
    if kind == EXPONENTIAL and link.a <= 1 and link.weight * link.rate * link.a <= _LONGEST_POISSON:
        return _exponential_series(link, power)
    if kind == GOODPUT and 2 * m < LONGEST_SERIES * v:
        value, slope, curvature, crossed = coded_success(m, v, math.log(link.a), link.b * power)
        peak = link.weight * link.rate
        steepness = peak * link.b
        return Curve(peak * value, steepness * slope, steepness * link.b * curvature, steepness * (m + v - crossed))
    return _quadrature(kind, table, link, power)


@inlined
def uncoded_goodput(link: Link, power: float) -> Curve:
    """The curve of weighted goodput with a ≤ 1, under a Rician belief."""
    peak = link.weight * link.rate
    at_zero = Curve(peak * (1 - link.a), 0.0, 0.0, 0.0)
    return _add(at_zero, peak * link.a, _laplace_term(link, power, link.b), 0.0)


@inlined
def _plain_curve(model: Model, link: Link, power: float) -> Curve:
    return uncoded_goodput(link, power)


@inlined
def _any_curve(model: Model, link: Link, power: float) -> Curve:
    if model.kind == GOODPUT and link.a <= 1 and model.samples.shape[2] == 0:
        return uncoded_goodput(link, power)
    return _general_curve(model.kind, model.table, model.samples, link, power)


# f, f′, f″ and the reserve at one power. At zero power f″ is only approximate.
curve = plain_or_general(_plain_curve, _any_curve)
