"""The keywords that all environments share. docs/environments.md and docs/channels.md say more of each."""

import copy
import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from ofdma_gym import checks
from ofdma_gym.limits import MAX_CELLS, MAX_DECIBELS, MAX_DELAY, MAX_HORIZON, MAX_PATHS, MAX_SUBCHANNELS, MAX_USERS


@dataclass(frozen=True)
class Settings:
    link: Annotated[str, "what may be sent, and what it delivers."] = "paper"
    n_cells: Annotated[int, 'how many cells share the subchannels. With task="cells" the default is 3.'] = 1
    csi: Annotated[str, "what the scheduler is told of the channel."] = "pilots"
    task: Annotated[str, 'what carries over, and what it is worth. One of your own is "module:Class".'] = "slot"

    n_subchannels: Annotated[int, "how many subchannels there are, N."] = 64
    n_users: Annotated[int, "how many users a cell has, K."] = 16
    snr_db: Annotated[
        float, "the SNR of an even split of the power, at gain 1. A slot's budget is N·10^(snr_db/10)."
    ] = 10.0
    utility: Annotated[
        Any,
        '"goodput", "exponential", "logarithmic", "capacity", "self-noise-capacity", an object from '
        "`ofdma_gym.utilities`, or a concave function of goodput.",
    ] = "goodput"
    weights: Annotated[Any, "of the utility, as (K,) or (N, K, M)."] = None
    mcs: Annotated[Any, '"qam", "nr", an `MCSTable`, a dict of its a, b and rate, or a file of BLER curves.'] = "qam"

    reward: Annotated[
        str, '"expected" under the belief, "realized" on the true channel, or "ack" for what is decoded.'
    ] = "expected"
    action_mode: Annotated[str, '"box" or "multidiscrete".'] = "box"
    sharing: Annotated[bool, "whether two transmissions may share a subchannel in time."] = False
    horizon: Annotated[int, "the slots in an episode of a sequential task."] = 100
    info: Annotated[tuple[str, ...], 'more entries for `info`, such as "user_goodput" and "subchannel_utility".'] = ()

    n_taps: Annotated[int, "equal taps of the channel, where there is no delay profile."] = 2
    delay_profile: Annotated[
        Any, '"TDL-A", "TDL-B", "TDL-C", "EPA", "EVA", "ETU", or a dict of delays_ns and powers_db.'
    ] = None
    delay_spread_ns: Annotated[float | None, "the RMS spread that the profile is stretched to."] = None
    subchannel_spacing_khz: Annotated[float, "the width of a subchannel."] = 180.0
    path_gains_db: Annotated[Any, "each user's average gain, as (K,)."] = None
    cell_radius_m: Annotated[float | None, "if set, users are dropped anew each episode, on a ring of this radius."] = (
        None
    )
    cell_min_distance_m: Annotated[float, "the ring's inner radius."] = 35.0
    path_loss_exponent: Annotated[float, "in the cell."] = 3.76
    shadowing_db: Annotated[float, "the standard deviation of log-normal shadowing in the cell."] = 8.0
    speed_kmh: Annotated[float | None, "of the users, which correlates the slots. None draws each slot afresh."] = None
    carrier_ghz: Annotated[float, "with the speed, it sets the Doppler shift."] = 3.5
    slot_ms: Annotated[float, "the length of a slot."] = 1.0
    channel: Annotated[Any, "a model of your own: `channel(rng, (N, K))` returns each slot's complex gains."] = None

    pilot_snr_db: Annotated[float | None, "of the pilot on each subchannel. None is a pilot with no noise."] = -10.0
    csi_delay: Annotated[int, "slots before a pilot can be used."] = 0
    pilot_period: Annotated[int, "slots between pilots."] = 1
    estimator: Annotated[Any, "one of your own: `estimator(rng, h)` returns a `RicianBelief`."] = None

    trace: Annotated[Any, "a file, array or DataFrame of gains, (slots, subchannels, users). It sets N and K."] = None
    trace_key: Annotated[Any, "which of the file's arrays or columns to read."] = None
    trace_axes: Annotated[Any, 'the order of its axes, such as "users,subchannels,slots".'] = None
    trace_values: Annotated[Any, 'what its real numbers are: "power", "db" or "complex" amplitudes.'] = None
    trace_columns: Annotated[Any, 'the names of a table\'s index columns, such as "slot=tti,user=IMSI".'] = None
    trace_missing: Annotated[Any, '"drop" leaves out each slot with a missing cell, and "hold" fills it.'] = None
    trace_span: Annotated[str | None, '"train", "test" or "all". An env plays the first, and scoring the second.'] = (
        None
    )
    trace_split: Annotated[float, "the part of the trace that is its training span."] = 0.7

    # Instances of each part's `Keywords`.
    link_keywords: Any = None
    csi_keywords: Any = None
    task_keywords: Any = None
    given: Any = None  # the keywords that these settings were read from

    def as_keywords(self) -> dict[str, Any]:
        """Every keyword that these parts take, with its value."""
        own = self.link_keywords, self.csi_keywords, self.task_keywords
        shared = {name: getattr(self, name) for name in SHARED_KEYWORDS}
        return shared | {field.name: getattr(one, field.name) for one in own for field in dataclasses.fields(one)}

    def is_same_as(self, other: "Settings") -> bool:
        return self is other or is_same_value(self.as_keywords(), other.as_keywords())


def _is_array(value: Any) -> bool:
    return hasattr(value, "__array__") and not isinstance(value, np.generic)


def with_own_arrays(value: Any) -> Any:
    """With a copy of each array in it. A trace is read again for scoring, and must not have changed by then."""
    if type(value) is dict:
        return {key: with_own_arrays(one) for key, one in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(with_own_arrays, value))
    return copy.deepcopy(value) if _is_array(value) else value


def is_same_value(one: Any, other: Any) -> bool:
    """Equality that also takes arrays, at any depth. True is not the same as 1."""
    if one is other:
        return True
    if isinstance(one, Mapping) and isinstance(other, Mapping):
        return one.keys() == other.keys() and all(is_same_value(one[key], other[key]) for key in one)
    if hasattr(one, "iloc") or hasattr(other, "iloc"):  # a DataFrame
        return type(one) is type(other) and one.equals(other) and one.index.names == other.index.names
    if _is_array(one) or _is_array(other):
        may_have_nan = all(_is_array(each) and np.asarray(each).dtype.kind in "fc" for each in (one, other))
        is_equal = np.array_equal(one, other, equal_nan=may_have_nan)
        return is_equal and np.array_equal(np.ma.getmask(one), np.ma.getmask(other))
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        return len(one) == len(other) and all(map(is_same_value, one, other))
    return isinstance(one, bool) == isinstance(other, bool) and bool(one == other)


SHARED_KEYWORDS = tuple(field.name for field in dataclasses.fields(Settings) if hasattr(field.type, "__metadata__"))

_INTEGERS = {
    "n_cells": (1, MAX_CELLS),
    "n_subchannels": (1, MAX_SUBCHANNELS),
    "n_users": (1, MAX_USERS),
    "n_taps": (1, MAX_PATHS),
    "horizon": (1, MAX_HORIZON),
    "csi_delay": (0, MAX_DELAY),
    "pilot_period": (1, MAX_DELAY),
}
_NUMBERS = {
    "snr_db": (-MAX_DECIBELS, MAX_DECIBELS),
    "pilot_snr_db": (-MAX_DECIBELS, MAX_DECIBELS),
    "delay_spread_ns": (0, 1e6),
    "subchannel_spacing_khz": (1e-3, 1e6),
    "cell_radius_m": (1, 1e7),
    "cell_min_distance_m": (0.1, 1e7),
    "path_loss_exponent": (0, 10),
    "shadowing_db": (0, 30),
    "speed_kmh": (0, 1e5),
    "carrier_ghz": (1e-3, 1e4),
    "slot_ms": (1e-6, 1e4),
    "trace_split": (0.01, 0.99),
}
_CHOICES = {
    "reward": ("expected", "realized", "ack"),
    "action_mode": ("box", "multidiscrete"),
    "trace_span": ("train", "test", "all"),
}
_MAY_BE_NONE = ("pilot_snr_db", "delay_spread_ns", "cell_radius_m", "speed_kmh", "trace_span")


def checked(name: str, value: Any) -> Any:
    """The value in the form that the code uses, if the keyword is a shared one that can be checked by itself."""
    if value is None and name in _MAY_BE_NONE:
        return None
    if name in _INTEGERS:
        return checks.integer(name, value, *_INTEGERS[name])
    if name in _NUMBERS:
        return checks.number(name, value, *_NUMBERS[name])
    if name in _CHOICES:
        return checks.choice(name, value, _CHOICES[name])
    if name == "info":
        if not isinstance(value, str | list | tuple):
            raise ValueError(f"info must be a list of names, such as ['user_goodput'], got {value!r}")
        return (value,) if isinstance(value, str) else tuple(value)
    return checks.flag(name, value) if name == "sharing" else value
