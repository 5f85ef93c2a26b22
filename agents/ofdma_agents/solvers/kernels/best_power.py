"""The power that maximises f(p) − μ·p for one option."""

import math
from typing import NamedTuple

import numpy as np

from ofdma_agents.solvers.kernels.options import (
    BASE,
    SEEN_POWER,
    SEEN_PRICE,
    SEEN_RESPONSE,
    SEEN_WORTH,
    SPAN,
    TOP_PRICE,
    ceiling,
    is_concave,
)
from ofdma_agents.solvers.kernels.shapes import has_one_peak
from ofdma_gym.kernels.curves import curve
from ofdma_gym.kernels.jit import hot, inlined, inner
from ofdma_gym.kernels.model import CAPACITY, Link, Model
from ofdma_gym.kernels.plain import plain_or_general


class Best(NamedTuple):
    power: float
    value: float  # f(power)
    response: float  # d(power)/d(log μ)
    # Proven to be at least V(μ). It is value − μ·power to within rounding, unless the search stopped early because it
    # had proved V(μ) to be under the `floor` that it was given.
    ceiling: float


_AT, _VALUE, _SLOPE, _RESERVE = range(4)  # what `_subdivide` keeps of a point: its power, and the curve there
_MAX_NEWTON_STEPS = 200  # enough to halve any bracket of floats down to rounding
_TOLERANCE = 1e-11  # of what the power costs, or of what the whole budget would if that is less
_MAX_POINTS = 3000  # most maxima are proven with under 200


@inlined
def _log_ratio(x: float, y: float) -> float:
    """ln(x/y), well enough for a Newton step."""
    half = (x - y) / (x + y)
    return 2 * half if abs(half) < 0.05 else math.log(x / y)


@inlined
def _first_guess(model: Model, link: Link, options: np.ndarray, row: int, price: float) -> float:
    if options[SEEN_POWER, row] > 0:
        moved = _log_ratio(price, options[SEEN_PRICE, row])
        return max(options[SEEN_POWER, row] + options[SEEN_RESPONSE, row] * moved, 0.25 * options[SEEN_POWER, row])
    top = options[TOP_PRICE, row]
    if model.kind >= CAPACITY:
        return link.weight * (1 / price - 1 / top)
    if link.a > 1:  # span ÷ top is where the tangent from the origin reaches the full rate
        return 1.2 * options[SPAN, row] / top
    # For goodput, were the gain to follow the gamma law that has its mean and its variance.
    spread = 1 - (link.mean / (link.mean + link.variance)) ** 2
    nats = math.log(top / price) / (1 + spread)
    x = nats * spread
    return options[SPAN, row] / top * nats * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24))))


@inlined
def _climb(model: Model, link: Link, options: np.ndarray, row: int, price: float, floor: float, budget: float) -> Best:
    """Newton's method on log f′(p) = log μ, inside a bracket, for a curve that is concave or S-shaped.

    On an S-shaped curve a power that beats zero lies past the point where the tangent passes through f(0). From
    there on the curve is concave, and under each of its tangents.
    """
    base, concave = options[BASE, row], is_concave(model, link)
    # No power above span ÷ price can pay. Starting a little past that, an option that never pays is proven worth 0.
    low, high = 0.0, 1.01 * options[SPAN, row] / price
    high_value, high_slope = base + options[SPAN, row], 0.0
    power = min(_first_guess(model, link, options, row, price), high)
    best_power, best_value, bound = 0.0, base, math.inf
    for _ in range(_MAX_NEWTON_STEPS):
        value, slope, curvature, _reserve = curve(model, link, power)
        if value - price * power > best_value - price * best_power:
            best_power, best_value = power, value
        past_tangent = concave or power * slope < value - base
        if past_tangent and slope < price:
            high, high_value, high_slope = power, value, slope
        else:
            low = power
        response = slope / curvature if slope > 0 and curvature < 0 else 0.0
        step = response * _log_ratio(price, slope) if response < 0 else math.inf
        if past_tangent and slope > 0:
            options[SEEN_PRICE, row], options[SEEN_WORTH, row] = slope, value - slope * power
            options[SEEN_POWER, row], options[SEEN_RESPONSE, row] = power, response
            left = abs((slope - price) * step)  # twice what one more step would gain
            if left <= _TOLERANCE * price * min(power, budget) or abs(slope - price) <= 1e-15 * price:
                worth = value - price * power
                bound = max(worth + (left if response < 0 else 0.0), base)
                # An S-shaped curve's peak can be a hair under what zero power is worth.
                return Best(power, value, response, bound) if concave or worth >= base else Best(0.0, base, 0.0, bound)
        bound = max(high_value - high_slope * (high - low) - price * low, base)
        if floor > -math.inf:
            bound = min(bound, ceiling(options, row, price))
        if bound <= max(floor, base) or high - low <= 1e-15 * high:
            break
        if low < power + step < high:
            power += step
        else:
            power = high / 4 if low == 0 else min(math.sqrt(low * high), low * (8.0 if concave else 1.5))
    if not concave:  # what is proven here is sharper than the chord through the last tangent
        options[SEEN_PRICE, row], options[SEEN_WORTH, row] = price, bound
        options[SEEN_POWER, row], options[SEEN_RESPONSE, row] = power, 0.0
    return Best(best_power, best_value, 0.0, bound)


@inlined
def _water_level(options: np.ndarray, row: int, price: float) -> Best:
    """Uncoded goodput at a known gain is base + span·(1 − e^(−p·top/span)), whose best power has a closed form."""
    span, top = options[SPAN, row], options[TOP_PRICE, row]
    excess = (top - price) / price
    power = span / top * (math.log(1 + excess) if excess > 0.1 else math.log1p(excess))  # log is the faster
    value = options[BASE, row] + span * (top - price) / top
    options[SEEN_RESPONSE, row] = -span / top
    return Best(power, value, -span / top, value - price * power)


@hot
def _interval_ceiling(points: np.ndarray, left: int, right: int, price: float) -> float:
    """The most that f(p) − μ·p can be between two points. f′ gains only from the reserve."""
    width, rise = points[right, _AT] - points[left, _AT], max(points[left, _RESERVE] - points[right, _RESERVE], 0.0)
    at_left, at_right = (
        points[left, _VALUE] - price * points[left, _AT],
        points[right, _VALUE] - price * points[right, _AT],
    )
    up, down = points[left, _SLOPE] + rise - price, price - points[right, _SLOPE] + rise
    if up <= 0 or down <= 0:
        return max(at_left, at_right)
    roof = (down * at_left + up * at_right + up * down * width) / (up + down)
    return min(roof, at_right + price * width)


@inner
def _subdivide(model: Model, link: Link, price: float, floor: float, budget: float, low: float, high: float) -> Best:
    """The global maximum over [low, high] for any curve: keep halving the interval with the highest ceiling."""
    points = np.empty((_MAX_POINTS, 4))
    neighbour, ceilings = np.empty(_MAX_POINTS, np.int64), np.empty(_MAX_POINTS)  # of the interval to a point's right
    neighbour[0] = 1
    best_power, best_value, response, left, bound = low, -math.inf, 0.0, 0, math.inf
    for i in range(_MAX_POINTS):
        power = low if i == 0 else high if i == 1 else (points[left, _AT] + points[neighbour[left], _AT]) / 2
        value, slope, curvature, reserve = curve(model, link, power)
        points[i, _AT], points[i, _VALUE], points[i, _SLOPE], points[i, _RESERVE] = power, value, slope, reserve
        if value - price * power > best_value - price * best_power:
            best_power, best_value = power, value
            response = slope / curvature if i > 1 and curvature < 0 else 0.0
        ceilings[i] = -math.inf
        if i == 0:
            continue
        if i > 1:
            neighbour[i], neighbour[left] = neighbour[left], i
            ceilings[i] = _interval_ceiling(points, i, neighbour[i], price)
        ceilings[left] = _interval_ceiling(points, left, i, price)
        for j in range(i + 1):
            if ceilings[j] > ceilings[left]:
                left = j
        worth = best_value - price * best_power
        bound = max(ceilings[left], worth)
        precision = max(_TOLERANCE * price * min(high, budget), 1e-15 * abs(best_value))
        if bound <= max(floor, worth + precision):
            break
    return Best(best_power, best_value, response, bound)


@inlined
def _best_plain_power(
    model: Model,
    link: Link,
    options: np.ndarray,
    row: int,
    price: float,
    floor: float,
    budget: float,
    low: float,
    high: float,
) -> Best:
    """A plain model's powers are never limited, so `low` is 0 and `high` is infinite."""
    if price >= options[TOP_PRICE, row]:
        return Best(0.0, options[BASE, row], 0.0, options[BASE, row])
    if link.variance == 0:
        return _water_level(options, row, price)
    return _climb(model, link, options, row, price, floor, budget)


@inlined
def _best_any_power(
    model: Model,
    link: Link,
    options: np.ndarray,
    row: int,
    price: float,
    floor: float,
    budget: float,
    low: float,
    high: float,
) -> Best:
    base = options[BASE, row]
    if low == 0 and price >= options[TOP_PRICE, row]:
        return Best(0.0, base, 0.0, base)
    if low == 0 and has_one_peak(model, link):
        best = _climb(model, link, options, row, price, floor, budget)
        if best.power <= high:
            return best
        if best.ceiling <= floor:  # the climb stopped short of the peak
            return Best(0.0, base, 0.0, best.ceiling)
        # The peak is out of reach, and there is no other, so the best is at one end.
        value = curve(model, link, high).value
        return (
            Best(high, value, 0.0, value - price * high) if value - price * high > base else Best(0.0, base, 0.0, base)
        )
    best = _subdivide(model, link, price, floor, budget, low, min(high, low + options[SPAN, row] / price))
    if low == 0 and high == math.inf:
        options[SEEN_PRICE, row], options[SEEN_WORTH, row] = price, best.ceiling
    return best


# The best power from `low` to `high`.
best_power = plain_or_general(_best_plain_power, _best_any_power)
