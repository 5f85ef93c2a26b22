"""The keywords of an environment. docs/environments.md and docs/channels.md say what each means."""

import dataclasses
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ofdma_gym import checks
from ofdma_gym.limits import MAX_DECIBELS, MAX_DELAY, MAX_HORIZON, MAX_PATHS, MAX_SUBCHANNELS, MAX_USERS
from ofdma_gym.tasks import built_in_tasks, task_class


class UnknownKeyword(TypeError, ValueError):
    """Libraries that probe a constructor expect Python's TypeError, and all our other bad input is a ValueError."""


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
    info: tuple[str, ...] = ()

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
    trace_columns: Any = None
    trace_span: str | None = None
    trace_split: float = 0.7

    task_keywords: Any = None  # an instance of the task's `Keywords`

    def as_keywords(self, all_of_them: bool = True) -> dict[str, Any]:
        """Keywords that make these settings: all of them, or only the shared ones that are off their defaults."""
        shared = {name: getattr(self, name) for name in SHARED_KEYWORDS}
        if not all_of_them:
            shared = {
                name: value for name, value in shared.items() if not is_same_value(value, getattr(Settings, name))
            }
        return shared | {name: getattr(self.task_keywords, name) for name in task_keywords(self.task)}

    def is_same_as(self, other: "Settings") -> bool:
        return self is other or is_same_value(self.as_keywords(), other.as_keywords())


def is_same_value(one: Any, other: Any) -> bool:
    """Equality that also takes arrays, at any depth. True is not the same as 1."""
    if one is other:
        return True
    if isinstance(one, Mapping) and isinstance(other, Mapping):
        return one.keys() == other.keys() and all(is_same_value(one[key], other[key]) for key in one)
    if isinstance(one, np.ndarray) or isinstance(other, np.ndarray):
        return np.array_equal(one, other)
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        return len(one) == len(other) and all(map(is_same_value, one, other))
    return isinstance(one, bool) == isinstance(other, bool) and bool(one == other)


SHARED_KEYWORDS = tuple(field.name for field in dataclasses.fields(Settings) if field.name != "task_keywords")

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


_ONCE_SHARED = ("epsilon",)  # any task takes these, so that programs which pass them go on running


def task_keywords(task: Any) -> tuple[str, ...]:
    keywords = task_class(task).Keywords
    if not dataclasses.is_dataclass(keywords):
        raise ValueError(f"the Keywords of {task} must be a dataclass, with a default for each field")
    return tuple(field.name for field in dataclasses.fields(keywords))


KEYWORDS = tuple(
    dict.fromkeys([*SHARED_KEYWORDS, *(name for task in built_in_tasks() for name in task_keywords(task))])
)


def read_settings(keywords: dict[str, Any]) -> Settings:
    """Check each keyword by itself. Tables, files and objects are checked by what is built from them."""
    task = keywords.get("task", Settings.task)
    own_names = task_keywords(task)
    if taken := sorted(set(own_names) & set(SHARED_KEYWORDS)):
        raise ValueError(f"the task {task} cannot have its own {', '.join(taken)}: read it from self.settings")
    shared, own = {}, {}
    for name, value in keywords.items():
        if name in own_names:
            own[name] = value
        elif name in SHARED_KEYWORDS:
            shared[name] = _checked(name, value)
        else:
            _handle_foreign(name, value, task, known=[*SHARED_KEYWORDS, *own_names])
    if "horizon" in shared and not task_class(task).is_sequential:
        warnings.warn(f"horizon has no effect on the {task} task: set max_episode_steps", stacklevel=2)
    return Settings(**shared, task_keywords=task_class(task).Keywords(**own))


def _checked(name: str, value: Any) -> Any:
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


def _handle_foreign(name: str, value: Any, task: str, known: list[str]) -> None:
    """Say what is wrong with a keyword that this task does not take."""
    owner = next((other for other in built_in_tasks() if name in task_keywords(other)), None)
    if name in _ONCE_SHARED:
        task_class(owner).Keywords(**{name: value})  # a bad value is still an error
        warnings.warn(f"{name} has no effect on the {task} task: it belongs to task={owner!r}", stacklevel=3)
        return
    cause = f"it belongs to task={owner!r}, not to {task!r}" if owner else checks.unknown("keyword", name, known)
    raise UnknownKeyword(f"__init__() got an unexpected keyword argument {name!r}: {cause}")
