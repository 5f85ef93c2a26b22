"""Checks of user input. Each returns the value in the form that the code uses, or raises a ValueError."""

import difflib
import math
import numbers
import reprlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from ofdma_gym.limits import MAX_MAGNITUDE


def integer(name: str, value: Any, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not low <= int(value) <= high:
        raise ValueError(f"{name} must be a whole number from {low} to {high}, got {reprlib.repr(value)}")
    return int(value)


def number(name: str, value: Any, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not low <= value <= high:  # type: ignore[operator]
        raise ValueError(f"{name} must be a number from {low:g} to {high:g}, got {reprlib.repr(value)}")
    return float(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be true or false, got {reprlib.repr(value)}")
    return bool(value)


def choice(what: str, value: Any, known: Iterable[str]) -> str:
    """Return `value` if it is one of `known`; otherwise name the nearest one and list them all."""
    known = list(known)
    if isinstance(value, str) and value in known:
        return value
    raise ValueError(unknown(what, value, known))


def unknown(what: str, value: Any, known: list[str]) -> str:
    by_lower_case = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(str(value).lower(), by_lower_case, n=1, cutoff=0.5)
    hint = f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""
    return f"unknown {what} {value!r}.{hint} Choose from: {', '.join(known)}"


def real_array(name: str, value: Any, low: float = 0.0, high: float = MAX_MAGNITUDE) -> np.ndarray:
    """A C-ordered float64 copy of `value`, whose entries all lie in [low, high]."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be an array of numbers, but its rows differ in length") from None
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers, got {reprlib.repr(value)}")
    if array.size == 0:
        raise ValueError(f"{name} is empty: its shape is {array.shape}")
    smallest, largest = float(array.min()), float(array.max())
    if math.isnan(smallest):
        raise ValueError(f"{name} holds NaN")
    if smallest < low or largest > high:
        raise ValueError(
            f"{name} must be finite and from {low:g} to {high:g}, got {smallest if smallest < low else largest:g}"
        )
    return np.array(array, dtype=np.float64, order="C")


def read_only(array: np.ndarray) -> np.ndarray:
    """A view that cannot be written through, so that checked data stays as it was checked."""
    view = array.view()
    view.flags.writeable = False
    return view
