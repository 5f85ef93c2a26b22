"""The table of a slot's options, and proven ceilings on what each can be worth.

At a price μ an option is worth V(μ) = max over p of f(p) − μ·p. V is convex and never increases.
"""

import math

import numpy as np

from ofdma_gym.kernels.curves import curve, of_goodput
from ofdma_gym.kernels.jit import hot, inlined, inner
from ofdma_gym.kernels.model import CAPACITY, CONSTANT_TERM, EXPONENTIAL, GOODPUT, Link, Model, along, link_of

# The table is (fields, rows), so that a field can be swept with SIMD. Each option is a row, and those of subchannel n
# are starts[n] to starts[n + 1].
(
    OPTION_USER,  # −1 is the idle option
    OPTION_MCS,
    BASE,  # f(0)
    SPAN,  # at least f(∞) − f(0)
    TOP_PRICE,  # at least (f(p) − f(0))/p for all p, so V = f(0) at any higher price
    SATURATES,  # 1 where f(p) − f(0) ≤ span·(1 − e^(−p·top/span)), by Jensen's inequality
    SEEN_PRICE,  # the price last tried, or 0
    SEEN_WORTH,  # at least V at that price
    SEEN_POWER,  # the power last tried
    SEEN_RESPONSE,  # dp/d(log μ) there
) = range(10)
N_FIELDS = 10

_LARGEST_LOG = 710.0  # no float has a larger logarithm, so no capacity is above it


@inlined
def is_concave(model: Model, link: Link) -> bool:
    return link.a <= 1 or model.kind >= CAPACITY


@inlined
def option_link(model: Model, slot: int, n: int, options: np.ndarray, row: int) -> Link:
    return link_of(model, slot, n, int(options[OPTION_USER, row]), int(options[OPTION_MCS, row]))


@inlined
def ceiling(options: np.ndarray, row: int, price: float) -> float:
    """An upper bound on V(price) that costs no evaluation of the curve. It has no early exit, to suit SIMD."""
    base, span, top = options[BASE, row], options[SPAN, row], options[TOP_PRICE, row]
    seen, worth, saturates = options[SEEN_PRICE, row], options[SEEN_WORTH, row], options[SATURATES, row]
    # Both formulas add only positive terms. A difference would lose the digits that matter when the SNR is tiny.
    inverse = 1 / top
    x, rest = price * inverse, (top - price) * inverse
    # Where f saturates, V ≤ base + span·(1 − x + x·ln x). On (0, 1), ln x ≤ 3(x² − 1)/(x² + 4x + 1), which gives this.
    bound = base + span * rest * (rest * (1 + 2 * x) / (x * x + 4 * x + 1) if saturates else 1.0)
    # A convex function lies under its chords, and V is known at 0, at the price last seen and at the top price.
    far_price, far_worth = (top, base) if price >= seen else (0.0, base + span)
    chord = (worth * (far_price - price) + far_worth * (price - seen)) / (far_price - seen)
    bound = chord if (seen > 0) & (chord < bound) else bound
    return base if price >= top else bound


@inlined
def most_at(options: np.ndarray, row: int, power: float) -> float:
    """An upper bound on f(power)."""
    return options[BASE, row] + min(options[SPAN, row], options[TOP_PRICE, row] * power)


@hot
def fill_ceilings(options: np.ndarray, price: float, ceilings: np.ndarray) -> None:
    for row in range(len(ceilings)):
        ceilings[row] = ceiling(options, row, price)


@inlined
def next_above(ceilings: np.ndarray, start: int, end: int, floor: float) -> int:
    """The first row from `start` whose ceiling is above the floor, or `end`."""
    for row in range(start, end):
        if not ceilings[np.uint64(row)] <= floor:
            return row
    return end


@hot
def _outline(model: Model, link: Link) -> tuple[float, float, float]:
    """The base and span of an option, and its top price for each unit of mean gain. A capacity has its own."""
    if model.kind == GOODPUT and link.a <= 1:
        span = link.weight * link.rate * link.a
        return link.weight * link.rate - span, span, span * link.b
    if model.kind >= CAPACITY:
        return 0.0, link.weight * _LARGEST_LOG, 0.0
    base, steepest, _ = of_goodput(model.kind, model.table, link.weight, link.rate * max(1 - link.a, 0.0))
    span = of_goodput(model.kind, model.table, link.weight, link.rate)[0] - base
    slope = steepest * link.rate * link.b * min(link.a, 1.0)
    if link.a <= 1 or slope == 0:
        # The difference above rounds to 0 where the utility has all but saturated.
        return base, max(span, 1e-15 * abs(base)), slope
    log_a = math.log(link.a)
    if model.kind == GOODPUT:  # the tangent from the origin has slope w·r·b/(1 + y), where y = ln a + ln(1 + y)
        return base, span, slope / (1 + log_a + math.log1p(log_a))
    return base, span, span / (log_a / link.b + span / slope)


@hot
def _alike(model: Model, slot: int, j: int, k: int) -> bool:
    """Whether two users have the same variances, weights and MCS table."""
    v, w = model.variance, model.weights
    if v.shape[2] > 1:
        for n in range(v.shape[1]):
            if v[along(len(v), slot), n, j] != v[along(len(v), slot), n, k]:
                return False
    if w.shape[2] > 1:
        for n in range(w.shape[1]):
            for m in range(w.shape[3]):
                if w[along(len(w), slot), n, j, m] != w[along(len(w), slot), n, k, m]:
                    return False
    if len(model.mcs) > 1:
        for m in range(model.mcs.shape[1]):
            for constant in range(model.mcs.shape[2]):
                if model.mcs[j, m, constant] != model.mcs[k, m, constant]:
                    return False
    return True


@inlined
def _find_strongest(gains: np.ndarray, group: np.ndarray, first_members: np.ndarray, strongest: np.ndarray) -> None:
    """Each group's user with the largest gain. A run of users in one group is compared in registers."""
    for g in range(len(strongest)):
        strongest[g] = first_members[g]
    k = 0
    while k < len(gains):
        g = group[k]
        user, highest = strongest[g], gains[strongest[g]]
        while k < len(gains) and group[k] == g:
            user, highest = (k, gains[k]) if gains[k] > highest else (user, highest)
            k += 1
        strongest[g] = user


@inner
def list_options(model: Model, slot: int, prune: bool) -> tuple[np.ndarray, np.ndarray]:
    """The table and its `starts`.

    Pruning keeps one of each group of alike users on a subchannel: a Rician gain grows stochastically with |E h|²,
    so the largest is at least as good at every power. It also keeps one MCS where the MCS makes no difference.
    """
    _, n_subchannels, n_users = model.mean.shape
    n_mcs = 1 if prune and model.kind >= CAPACITY and model.weights.shape[3] == 1 else model.mcs.shape[1]
    group, first_members, n_groups = np.empty(n_users, np.int64), np.empty(n_users, np.int64), 0
    for k in range(n_users):
        g = 0 if prune and model.samples.shape[2] == 0 else n_groups
        while g < n_groups and not _alike(model, slot, first_members[g], k):
            g += 1
        if g == n_groups:
            first_members[g] = k
            n_groups += 1
        group[k] = g

    # Zero power on any option is as good as idling, unless the utility can be negative.
    idles = int(len(model.table) > 0 and model.table[0, CONSTANT_TERM] < 0)
    per_subchannel = n_groups * n_mcs + idles
    options = np.zeros((N_FIELDS, n_subchannels * per_subchannel))
    starts, strongest = np.zeros(n_subchannels + 1, np.int64), np.empty(n_groups, np.int64)
    outlines = np.empty((n_groups, n_mcs, SATURATES + 1))  # the fields from BASE to SATURATES, at a mean gain of 1
    users, schemes, bases, spans = options[OPTION_USER], options[OPTION_MCS], options[BASE], options[SPAN]
    tops, saturates = options[TOP_PRICE], options[SATURATES]
    for n in range(n_subchannels):
        _find_strongest(model.mean[slot, n], group, first_members, strongest)
        options[OPTION_USER, starts[n]] = -1
        for g in range(n_groups):
            k, first, shared = strongest[g], starts[n] + idles + g * n_mcs, outlines[g]
            if n < model.weights.shape[1]:  # once, unless weights differ by subchannel
                for m in range(n_mcs):
                    link = link_of(model, slot, n, k, m)
                    shared[m, BASE], shared[m, SPAN], shared[m, TOP_PRICE] = _outline(model, link)
                    shared[m, SATURATES] = link.a <= 1 and model.kind <= EXPONENTIAL
            link = link_of(model, slot, n, k, n_mcs - 1)
            for m in range(n_mcs):
                row = np.uint64(first + m)
                users[row], schemes[row], bases[row], spans[row] = k, m, shared[m, BASE], shared[m, SPAN]
                tops[row], saturates[row] = shared[m, TOP_PRICE] * (link.mean + link.variance), shared[m, SATURATES]
            if model.kind >= CAPACITY:
                for m in range(n_mcs):
                    options[TOP_PRICE, first + m] = curve(model, link_of(model, slot, n, k, m), 0.0).slope
        starts[n + 1] = starts[n] + per_subchannel
    return options, starts
