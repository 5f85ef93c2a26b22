"""What an environment computes on every step, for a batch of slots.

Large results are written into the caller's arrays. NumPy asks the system for huge pages and numba does not, so a
kernel that allocated them would spend most of a large batch's time on page faults.
"""

import math

import numpy as np

from ofdma_gym.kernels.curves import curve, uncoded_goodput
from ofdma_gym.kernels.jit import inlined, kernel
from ofdma_gym.kernels.model import GOODPUT, MCS, POWER, SHARE, USER, Link, Model, all_concave, along, link_of_part

NATS_PER_UNIT = 2 * math.log(10)  # in an observation, 1 stands for 20 dB
OBSERVATION_LIMIT = 10.0  # entries lie within ± this, which is ±200 dB
_HIGHEST_SNR = math.exp(NATS_PER_UNIT * OBSERVATION_LIMIT) * (1 - 1e-4)  # float32's logarithm must not round past it


def earnings(model: Model, parts: np.ndarray) -> np.ndarray:
    """The expected utility of packed allocations, summed over subchannels: (slots, users)."""
    earned = np.zeros((len(parts), model.mean.shape[2]))
    if not _plain_earnings(model, parts, earned):
        _any_earnings(model, parts, earned)
    return earned


@kernel
def _plain_earnings(model: Model, parts: np.ndarray, earned: np.ndarray) -> bool:
    """Add up uncoded goodput under a Rician belief. For any other model, do nothing and return False.

    This is the usual case, and by itself it is quicker both to compile and to run.
    """
    if model.kind != GOODPUT or model.samples.shape[2] > 0 or not all_concave(model):
        return False
    means = np.empty((parts.shape[1], 2))
    for slot in range(len(parts)):
        # These reads are scattered. In a loop of their own, their cache misses overlap.
        for n in range(len(means)):
            for i in range(2):
                means[n, i] = model.mean[slot, n, along(model.mean.shape[2], int(parts[slot, n, i, USER]))]
        for n in range(len(means)):
            for i in range(2):
                if parts[slot, n, i, SHARE] > 0:
                    _, k, weight, a, b, rate, _, variance = link_of_part(model, parts, slot, n, i)
                    link = Link(n, k, weight, a, b, rate, means[n, i], variance)
                    value = uncoded_goodput(link, parts[slot, n, i, POWER]).value
                    earned[slot, np.uint64(k)] += parts[slot, n, i, SHARE] * value
    return True


@kernel
def _any_earnings(model: Model, parts: np.ndarray, earned: np.ndarray) -> None:
    for slot in range(len(parts)):
        for n in range(parts.shape[1]):
            for i in range(2):
                if parts[slot, n, i, SHARE] > 0:
                    link = link_of_part(model, parts, slot, n, i)
                    value = curve(model, link, parts[slot, n, i, POWER]).value
                    earned[slot, link.user] += parts[slot, n, i, SHARE] * value


@kernel
def per_subchannel(earned: np.ndarray, n_subchannels: int) -> np.ndarray:
    """Each row's sum ÷ `n_subchannels`. For one row, NumPy would take several times as long."""
    means = np.zeros(len(earned))
    for slot in range(len(earned)):
        for k in range(earned.shape[1]):
            means[slot] += earned[slot, k]
        means[slot] /= n_subchannels
    return means


@kernel
def all_finite(entries: np.ndarray) -> bool:
    flat, n_finite = entries.reshape(-1), 0
    for i in range(len(flat)):
        n_finite += abs(flat[i]) < math.inf
    return n_finite == len(flat)


@inlined
def _level(entry: float) -> float:
    return min(max(0.5 * entry + 0.5, 0.0), 1.0)


@kernel
def decode(actions: np.ndarray, budgets: np.ndarray, n_users: int, n_mcs: int, parts: np.ndarray) -> None:
    """Write packed allocations for Box actions, which hold 3 or 7 rows of N entries. See docs/environments.md."""
    n_slots, n_subchannels = parts.shape[:2]
    n_rows = 7 if actions.shape[1] >= 7 * n_subchannels else 3
    for slot in range(n_slots):
        rows, asked = actions[slot, : n_rows * n_subchannels].reshape(n_rows, n_subchannels), 0.0
        for n in range(n_subchannels):
            second_share = _level(rows[6, n]) ** 2 if n_rows > 3 else 0.0
            for field in range(4):
                parts[slot, n, 0, field] = parts[slot, n, 1, field] = 0.0
            for i in range(n_rows // 3):
                share = second_share if i else 1 - second_share
                power = _level(rows[3 * i + 2, n]) ** 2
                if share * power > 0:
                    parts[slot, n, i, USER] = min(int(_level(rows[3 * i, n]) * n_users), n_users - 1)
                    parts[slot, n, i, MCS] = min(int(_level(rows[3 * i + 1, n]) * n_mcs), n_mcs - 1)
                    parts[slot, n, i, SHARE] = share
                    parts[slot, n, i, POWER] = power
                    asked += share * power
        # The last factor keeps rounding from ever spending more than the budget.
        scale = budgets[slot] / asked * (1 - 1e-12) if asked > 0 else 0.0
        for n in range(n_subchannels):
            parts[slot, n, 0, POWER] *= scale
            parts[slot, n, 1, POWER] *= scale


@kernel
def clip_snr(mean: np.ndarray, power: float, out: np.ndarray) -> None:
    """Rows of power × mean, within what an observation can hold, and then ones. NumPy takes their log with SIMD."""
    gains = mean.reshape(len(mean), -1)
    for slot in range(len(gains)):
        for i in range(gains.shape[1]):
            out[slot, i] = min(max(power * gains[slot, i], 1 / _HIGHEST_SNR), _HIGHEST_SNR)
        for i in range(gains.shape[1], out.shape[1]):
            out[slot, i] = 1.0


@kernel
def fill_observations(
    gains_end: int, variance: np.ndarray, weight: np.ndarray, state: np.ndarray, power: float, out: np.ndarray
) -> None:
    """Finish observations that hold ln SNR up to `gains_end`."""
    n_users, state_start = len(weight), out.shape[1] - state.shape[1]
    for slot in range(len(out)):
        row = out[slot]
        for i in range(gains_end):
            row[i] *= np.float32(1 / NATS_PER_UNIT)
        last = entry = 0.0
        for n in range((state_start - gains_end) // n_users - 1):
            for k in range(n_users):
                v = variance[along(len(variance), slot), along(variance.shape[1], n), along(variance.shape[2], k)]
                if v != last:
                    last, entry = v, math.log1p(min(power * v, _HIGHEST_SNR)) / NATS_PER_UNIT
                row[gains_end + n * n_users + k] = entry
        for k in range(n_users):
            row[state_start - n_users + k] = weight[k]
        for i in range(state.shape[1]):
            row[state_start + i] = state[slot, i]
