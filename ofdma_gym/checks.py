"""Checks of user input. Each returns the value in the form that the code uses, or raises a ValueError."""

import difflib
import math
import numbers
import re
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
    nearest = _nearest(str(value), known)
    hint = f" Did you mean {' or '.join(map(repr, nearest))}?" if nearest else ""
    return f"unknown {what} {value!r}.{hint} Choose from: {', '.join(known)}"


def _nearest(typed: str, known: list[str]) -> list[str]:
    """A name with a slip in it, else a few that have all the words typed or their initials, else any that is alike."""
    by_spelling = {"_".join(_words(name)): name for name in known}
    words = _words(typed)

    def alike(cutoff: float) -> list[str]:
        spellings = difflib.get_close_matches("_".join(words), by_spelling, n=max(len(known), 1), cutoff=cutoff)
        return [by_spelling[spelling] for spelling in spellings]

    def is_abbreviated(name: str) -> bool:
        own = _words(name)
        return set(words) <= set(own) or (len(own) > 1 and words == ["".join(word[0] for word in own)])

    return alike(0.85)[:1] or [name for name in alike(0) if words and is_abbreviated(name)][:3] or alike(0.5)[:1]


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.lower())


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
