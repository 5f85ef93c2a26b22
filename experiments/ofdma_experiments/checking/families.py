"""Random slots: each belief, with each kind of MCS table, with each utility."""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from ofdma_gym import MCSTable, RicianBelief, SampledBelief, Slot, utilities
from ofdma_gym.limits import MAX_DECIBELS, MAX_MAGNITUDE


class Family(NamedTuple):
    belief: str
    table: str
    utility: str

    def __str__(self) -> str:
        return ", ".join(self)


def _saturating(goodput: float) -> float:
    return goodput / (1 + goodput)


def _below_zero(goodput: float) -> float:
    return math.log(0.5 + goodput)


_NAMED = {
    "goodput": utilities.Goodput,
    "exponential": utilities.Exponential,
    "logarithmic": utilities.Logarithmic,
    "capacity": utilities.Capacity,
    "self-noise": utilities.SelfNoiseCapacity,
}
_CUSTOM = {"saturating": _saturating, "below zero": _below_zero}
_BELIEFS, _TABLES = ("perfect", "rician", "blind", "sampled"), ("qam", "gentle", "nr", "one code")
FAMILIES = tuple(map(Family._make, itertools.product(_BELIEFS, _TABLES, [*_NAMED, *_CUSTOM])))

_GOODPUT_FAMILIES = tuple(family for family in FAMILIES if family.utility == "goodput")
OTHERS_EVERY = 50  # other utilities can cost a hundred times as much, so one slot in so many takes its turn among all
_QAM, _NR = MCSTable.qam(), MCSTable.nr()


def draw_slot(number: int) -> tuple[Family, Slot, np.random.Generator]:
    """The multiples of OTHERS_EVERY take the families in turn. The generator is for further draws."""
    generator = np.random.default_rng(number)
    turn, rest = divmod(number, OTHERS_EVERY)
    family = _GOODPUT_FAMILIES[generator.integers(len(_GOODPUT_FAMILIES))] if rest else FAMILIES[turn % len(FAMILIES)]
    is_large = family.utility == "goodput" and generator.random() < 0.01
    n_subchannels, n_users = generator.integers(1, (65, 17) if is_large else (5, 4)).tolist()

    # Half the slots have everyday SNRs. The rest reach to the limits, as do the units of gain and utility.
    is_extreme = generator.random() < 0.5
    snr_db = generator.uniform(-MAX_DECIBELS, MAX_DECIBELS) if is_extreme else generator.uniform(-25, 35)
    unit, worth = MAX_MAGNITUDE ** generator.uniform(-0.55, 0.55, 2) if is_extreme else (1.0, 1.0)
    belief = _belief(family.belief, generator, (n_subchannels, n_users), unit)
    power = n_subchannels * 10 ** (snr_db / 10) / unit
    if family.utility in _CUSTOM:
        return family, Slot(belief, power, _table(family.table, generator), _custom(family.utility)), generator
    weights = generator.uniform(0.3, 2, n_users) if generator.random() < 0.5 else np.ones(n_users)
    utility = _NAMED[family.utility](weights if family.utility == "exponential" else worth * weights)
    return family, Slot(belief, power, _table(family.table, generator), utility), generator


@functools.cache
def _custom(name: str) -> utilities.Custom:
    """One object, so that its table is made once for each top rate."""
    return utilities.Custom(_CUSTOM[name])


def _belief(
    kind: str, generator: np.random.Generator, shape: tuple[int, int], unit: float
) -> RicianBelief | SampledBelief:
    rows = 1 if generator.random() < 0.25 else shape[0]  # identical subchannels tie
    averages = unit * 10 ** generator.normal(0, generator.choice([0, 0.3, 2]), shape[1])
    if kind == "sampled":
        gains = generator.exponential(size=(rows, shape[1], 4)) * averages[:, None]
        return SampledBelief(np.broadcast_to(gains, (*shape, 4)), generator.dirichlet(np.ones(4)))
    if kind == "blind":
        return RicianBelief(np.zeros(shape), averages)
    mean = np.broadcast_to(generator.exponential(size=(rows, shape[1])) * averages, shape)
    return RicianBelief(mean, 0.0 if kind == "perfect" else averages * 10 ** generator.uniform(-4, 1))


def _table(kind: str, generator: np.random.Generator) -> MCSTable:
    if kind == "one code":
        return MCSTable(10 ** generator.uniform(0.01, 8), 10 ** generator.uniform(-2, 1), generator.integers(1, 7))
    source = _NR if kind == "nr" else _QAM
    kept = np.sort(generator.choice(len(source), generator.choice([2, 3, len(source)]), replace=False))
    a = generator.uniform(0.05, 1, len(kept)) if kind == "gentle" else source.a[kept]
    return MCSTable(a, source.b[kept], source.rate[kept])
