"""CSRA for weighted goodput with a = 1, solved twice more with none of the solvers' code and no pruning."""

import numpy as np

from ofdma_gym import RicianBelief, Slot


def _options(slot: Slot) -> list[np.ndarray]:
    """w·r, b, m and v of every option, as (N, K·M)."""
    assert isinstance(slot.belief, RicianBelief)
    weights = slot.utility.weights if slot.utility.weights.ndim == 3 else slot.utility.weights.reshape(-1, 1)
    columns = (
        weights * slot.mcs.rate,
        slot.mcs.b,
        slot.belief.mean_gain[..., None],
        slot.belief.error_variance[..., None],
    )
    return [column.reshape(len(column), -1) for column in np.broadcast_arrays(*columns)]


def cvxpy_csra(slot: Slot) -> tuple[float, float]:
    """The optimum under perfect CSI, as an exponential-cone programme, and the seconds that Clarabel itself took."""
    import cvxpy as cp

    peak, b, gain, _ = _options(slot)
    share, energy, lost = (cp.Variable(peak.shape, nonneg=True) for _ in range(3))
    constraints = [
        cp.ExpCone(-cp.multiply(b * gain, energy), share, lost),  # lost ≥ share·exp(−b·γ·energy/share)
        cp.sum(share, axis=1) <= 1,
        cp.sum(energy) <= slot.power,
    ]
    problem = cp.Problem(cp.Maximize(cp.sum(cp.multiply(peak, share - lost))), constraints)
    problem.solve(solver=cp.CLARABEL)
    return float(problem.value), float(problem.solver_stats.solve_time)


def numpy_csra(slot: Slot, kappa: float) -> float:
    """The paper's Table I, vectorised over the options that are worth any power at each price."""
    peak, b, m, v = _options(slot)
    subchannels, top = np.arange(len(peak)), peak * b * (m + v)

    def choose(price: float) -> tuple[float, float]:
        live = top > price
        mean, variance, target = m[live], v[live], np.log(price / (peak * b)[live])
        s = np.zeros(len(mean))
        for _ in range(100):  # Newton's method on the log of the slope
            d = 1 + s * variance
            excess = np.log((mean + variance * d) / d**3) - s * mean / d - target
            if not (excess > 1e-9).any():
                break
            s += excess / (mean / d**2 + 3 * variance / d - variance**2 / (mean + variance * d))
        power, value = np.zeros((2, *peak.shape))
        power[live], value[live] = s / b[live], peak[live] * (1 - np.exp(-s * mean / d) / d)
        best = (value - price * power).argmax(axis=1)
        return power[subchannels, best].sum(), value[subchannels, best].sum()

    low, high = 0.0, top.max()
    over, under = None, (0.0, 0.0)
    while high - low > kappa or over is None:
        price = (low + high) / 2
        totals = choose(price)
        if totals[0] >= slot.power:
            low, over = price, totals
        else:
            high, under = price, totals
    return float(under[1] + (over[1] - under[1]) * (slot.power - under[0]) / (over[0] - under[0]))
