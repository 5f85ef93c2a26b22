"""Seeded random slots, and the problem's formulas written again in plain NumPy."""

import gymnasium as gym
import numpy as np

from ofdma_gym import ENV_IDS, Allocation, MCSTable, RicianBelief, SampledBelief, Slot
from ofdma_gym.utilities import Capacity, Custom, Exponential, Goodput, Logarithmic, SelfNoiseCapacity

CELL_IDS = [env_id for env_id in ENV_IDS if "Cells" in env_id]
BLOCK_IDS = [env_id for env_id in ENV_IDS if gym.spec(env_id).kwargs.get("link") == "nr"]
ONE_CELL_IDS = [env_id for env_id in ENV_IDS if env_id not in CELL_IDS + BLOCK_IDS]  # those on the paper's link
PAPER_IDS = ENV_IDS[:8]  # the paper's slot, and the budget and fair tasks round it

CODED = MCSTable([120.0, 3000.0, 9000.0], [6.0, 3.1, 0.6], [1.0, 2.0, 4.0])


def saturating(goodput):
    return goodput / (1 + goodput)


def below_zero(goodput):
    return np.log(0.5 + goodput)


# Each utility, and its value from the weight, the goodput and the SNR.
UTILITIES = {
    "goodput": (Goodput, lambda w, g, x: w * g),
    "exponential": (Exponential, lambda w, g, x: -np.expm1(-w * g)),
    "logarithmic": (Logarithmic, lambda w, g, x: w * np.log1p(g)),
    "capacity": (Capacity, lambda w, g, x: w * np.log1p(x)),
    "self-noise": (SelfNoiseCapacity, None),
    "custom": (lambda w=None: Custom(saturating, w), lambda w, g, x: w * saturating(g)),
    "negative": (lambda w=None: Custom(below_zero, w), lambda w, g, x: w * below_zero(g)),
}


def value_at(name, weight, a, b, rate, snr):
    return UTILITIES[name][1](weight, -rate * np.expm1(np.minimum(np.log(a) - b * snr, 0)), snr)


def paper_slot(rng, variance=1 / 4.2, power=640.0, shape=(64, 16), **parts):
    taps = rng.normal(size=(2, shape[1])) + 1j * rng.normal(size=(2, shape[1]))
    gains = np.abs(np.fft.fft(taps / 2, shape[0], axis=0)) ** 2 * (1 - variance)
    return Slot(RicianBelief(gains, variance), power, **parts)


def random_slot(seed, utility="goodput", belief="rician", coded=False, largest=(3, 2, 3)):
    """Sizes, SNR, ties, weights, variances and tables all vary with the seed."""
    rng = np.random.default_rng(seed)
    n, k, m = (int(rng.integers(1, top + 1)) for top in largest)
    rows = 1 if rng.random() < 0.3 else n  # identical subchannels tie
    if belief == "sampled":
        beliefs = SampledBelief(
            np.broadcast_to(rng.exponential(size=(rows, k, 3)), (n, k, 3)), rng.dirichlet(np.ones(3))
        )
    else:
        variance = [0.0, 0.25, rng.uniform(0, 1, k), np.broadcast_to(rng.uniform(0, 1, (rows, k)), (n, k))][
            rng.integers(4)
        ]
        beliefs = RicianBelief(np.broadcast_to(rng.exponential(size=(rows, k)), (n, k)), variance)
    table = CODED if coded else MCSTable.qam(m)
    scale = [1.0, 1.0, 0.7, rng.uniform(0.5, 1, (k, 1))][rng.integers(4)]
    mcs = MCSTable(table.a[:m] * scale, table.b[:m] * scale, table.rate[:m])
    weights = [None, rng.uniform(0.3, 2, k), rng.uniform(0.3, 2, (n, k, m))][rng.integers(3)]
    return Slot(beliefs, n * 10 ** rng.uniform(-1, 2), mcs, UTILITIES[utility][0](weights))


def whole(user, mcs, power):
    """An allocation without sharing."""
    return Allocation(
        *(np.column_stack([field, np.zeros_like(field)]) for field in (user, mcs, np.ones(len(user)), power))
    )


def is_discrete(allocation):
    return np.isin(allocation.share, (0, 1)).all()
