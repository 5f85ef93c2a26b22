"""What an environment computes on every step, for a batch of slots.

Large results are written into the caller's arrays. NumPy asks the system for huge pages and numba does not, so a
kernel that allocated them would spend most of a large batch's time on page faults.
"""

import math

import numpy as np

from ofdma_gym.kernels.curves import curve
from ofdma_gym.kernels.jit import inlined, kernel
from ofdma_gym.kernels.model import MCS, POWER, SHARE, USER, Link, Model, along, link_of

NATS_PER_UNIT = 2 * math.log(10)  # in an observation, 1 stands for 20 dB
OBSERVATION_LIMIT = 10.0  # entries lie within ± this, which is ±200 dB
_HIGHEST_SNR = math.exp(NATS_PER_UNIT * OBSERVATION_LIMIT) * (1 - 1e-4)  # float32's logarithm must not round past it


@kernel
def earnings(model: Model, parts: np.ndarray) -> np.ndarray:
    """The expected utility of packed allocations, summed over subchannels: (slots, users)."""
    n_slots, n_subchannels, n_users = len(parts), parts.shape[1], model.mean.shape[2]
    earned, means = np.zeros((n_slots, n_users)), np.empty((n_subchannels, 2))
    for slot in range(n_slots):
        # These reads are scattered. In a loop of their own, their cache misses overlap.
        for n in range(n_subchannels):
            for i in range(2):
                means[n, i] = model.mean[slot, n, along(n_users, int(parts[slot, n, i, USER]))]
        for n in range(n_subchannels):
            for i in range(2):
                if parts[slot, n, i, SHARE] > 0:
                    _, k, weight, a, b, rate, _, variance = link_of(
                        model, slot, n, int(parts[slot, n, i, USER]), int(parts[slot, n, i, MCS])
                    )
                    link = Link(n, k, weight, a, b, rate, means[n, i], variance)
                    earned[slot, k] += parts[slot, n, i, SHARE] * curve(model, link, parts[slot, n, i, POWER]).value
    return earned


@inlined
def _level(entry: float) -> float:
    return min(max(0.5 * entry + 0.5, 0.0), 1.0)


@kernel
def decode(actions: np.ndarray, budgets: np.ndarray, n_users: int, n_mcs: int, parts: np.ndarray) -> None:
    """Write packed allocations for Box actions of shape (slots, 3 or 7, subchannels). See docs/environments.md."""
    n_slots, n_rows, n_subchannels = actions.shape
    for slot in range(n_slots):
        asked = 0.0
        for n in range(n_subchannels):
            second_share = _level(actions[slot, 6, n]) ** 2 if n_rows > 3 else 0.0
            for field in range(4):
                parts[slot, n, 0, field] = parts[slot, n, 1, field] = 0.0
            for i in range(n_rows // 3):
                share = second_share if i else 1 - second_share
                power = _level(actions[slot, 3 * i + 2, n]) ** 2
                if share * power > 0:
                    parts[slot, n, i, USER] = min(int(_level(actions[slot, 3 * i, n]) * n_users), n_users - 1)
                    parts[slot, n, i, MCS] = min(int(_level(actions[slot, 3 * i + 1, n]) * n_mcs), n_mcs - 1)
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
