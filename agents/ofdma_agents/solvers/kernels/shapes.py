"""Whether an option's curve has one peak at every price. docs/solvers.md gives the proofs."""

import math

from ofdma_agents.solvers.kernels.options import is_concave
from ofdma_gym.kernels.jit import hot, inlined
from ofdma_gym.kernels.model import GOODPUT, TABULATED, Link, Model
from ofdma_gym.kernels.rician import LONGEST_SERIES, coded_success, tail_elasticity

_TRIES = 12
_CLEARLY = 1e-6  # each of a witness's two tests must pass by this much, which is far more than its rounding
_STEEPEST = 100.0  # the w·r past which the exponential utility is too near a step for Newton's method


@hot
def _has_witness(link: Link) -> bool:
    """Look for a power up to which f(p)/p rises, and past which f is concave, whatever the concave utility.

    The first holds while the chance of crossing the code's threshold grows faster than the power. The second holds
    once plain goodput is concave. Each power is given by the gain that is on the threshold at that power.
    """
    m, v, log_a = link.mean, link.variance, math.log(link.a)
    if 2 * m >= LONGEST_SERIES * v:
        return False
    low, high, threshold = 0.0, 4 * (m + v), 1.1 * v + m * m / (m + math.sqrt(m * v) + 1e-300)
    for _ in range(_TRIES):
        _, slope, curvature, _ = coded_success(m, v, log_a, log_a / threshold)
        if not curvature * log_a / threshold < -_CLEARLY * slope:
            high = threshold
        elif tail_elasticity(m, v, threshold) > 1 + _CLEARLY:
            return True
        else:
            low = threshold
        threshold = (low + high) / 2 if low > 0 and high < 4 * (m + v) else threshold * (1.1 if low > 0 else 0.9)
    return False


@inlined
def has_one_peak(model: Model, link: Link) -> bool:
    """True only on proof that the curve is concave or S-shaped."""
    if is_concave(model, link):
        return True
    if model.samples.shape[2] > 0 or model.kind == TABULATED:
        return False
    return model.kind == GOODPUT or (link.weight * link.rate < _STEEPEST and _has_witness(link))
