"""The keywords of an environment. docs/environments.md and docs/channels.md say what each means."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from ofdma_gym import _checks
from ofdma_gym._limits import MAX_DECIBELS, MAX_DELAY, MAX_HORIZON, MAX_PATHS, MAX_SUBCHANNELS, MAX_USERS


@dataclass(frozen=True)
class Settings:
    n_subchannels: int = 64
    n_users: int = 16
    snr_db: float = 10.0
    utility: Any = "goodput"
    weights: Any = None
    mcs: Any = "qam"

    reward: str = "expected"
    action_mode: str = "box"
    sharing: bool = False
    task: str = "slot"
    horizon: int = 100
    epsilon: float = 0.01

    n_taps: int = 2
    delay_profile: Any = None
    delay_spread_ns: float | None = None
    subchannel_spacing_khz: float = 180.0
    path_gains_db: Any = None
    cell_radius_m: float | None = None
    cell_min_distance_m: float = 35.0
    path_loss_exponent: float = 3.76
    shadowing_db: float = 8.0
    speed_kmh: float | None = None
    carrier_ghz: float = 3.5
    slot_ms: float = 1.0
    channel: Any = None

    pilot_snr_db: float | None = -10.0
    csi_delay: int = 0
    pilot_period: int = 1
    estimator: Any = None

    trace: Any = None
    trace_key: Any = None
    trace_axes: Any = None
    trace_values: Any = None
    trace_span: str | None = None
    trace_split: float = 0.7


KEYWORDS = tuple(field.name for field in dataclasses.fields(Settings))

_INTEGERS = {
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
    "epsilon": (1e-6, 1e3),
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
    "task": ("slot", "budget", "fair"),
    "trace_span": ("train", "test", "all"),
}
_MAY_BE_NONE = ("pilot_snr_db", "delay_spread_ns", "cell_radius_m", "speed_kmh", "trace_span")


def read_settings(keywords: dict[str, Any]) -> Settings:
    """Check each keyword by itself. Tables, files and objects are checked by what is built from them."""
    checked = {}
    for name, value in keywords.items():
        _checks.choice("keyword", name, KEYWORDS)
        if value is None and name in _MAY_BE_NONE:
            pass
        elif name in _INTEGERS:
            value = _checks.integer(name, value, *_INTEGERS[name])
        elif name in _NUMBERS:
            value = _checks.number(name, value, *_NUMBERS[name])
        elif name in _CHOICES:
            value = _checks.choice(name, value, _CHOICES[name])
        elif name == "sharing":
            value = _checks.flag(name, value)
        checked[name] = value
    return Settings(**checked)
