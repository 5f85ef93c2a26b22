"""What a transmission is worth. Below, g is its goodput in bits a channel use, p its power and γ its gain.

Each utility takes `weights=`: a scalar, one for each user as (K,), or one for each option as (N, K, M).
"""

from collections.abc import Callable
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ofdma_gym import checks
from ofdma_gym.kernels import model
from ofdma_gym.tabulate import tabulate

__all__ = ["Capacity", "Custom", "Exponential", "Goodput", "Logarithmic", "SelfNoiseCapacity", "Utility"]

_NO_TABLE = np.empty((0, 0))


class Utility:
    """The type of every utility. For one of your own, use `Custom`.

    Below, g is goodput in bits a channel use, p is power, γ is the gain, and w is the weight.

    Args:
        weights: a scalar, (K,) or (N, K, M). The default is 1. Every utility takes them.
    """

    kind: ClassVar[int]  #: :meta private:

    def __init__(self, weights: ArrayLike | None = None) -> None:
        if not hasattr(self, "kind"):
            raise ValueError("Utility is only a base class: wrap your function of goodput in Custom")
        self._weights = checks.real_array("weights", 1.0 if weights is None else weights)
        if self._weights.ndim not in (0, 1, 3):
            raise ValueError(
                f"weights must have shape (users,) or (subchannels, users, MCSs), got {self.weights.shape}"
            )
        if ((self._weights > 0) & (self._weights < 1e-30)).any():
            raise ValueError("weights must be zero or at least 1e-30")

    @property
    def weights(self) -> np.ndarray:
        """As they were given."""
        return checks.read_only(self._weights)

    def table(self, top_rate: float) -> np.ndarray:
        """:meta private:"""
        return _NO_TABLE


class Goodput(Utility):
    """w·g, in bits a channel use."""

    kind = model.GOODPUT


class Exponential(Utility):
    """1 − e^(−w·g): what a user of class w pays for elastic traffic."""

    kind = model.EXPONENTIAL


class Logarithmic(Utility):
    """w·ln(1 + g), which favours even goodputs."""

    kind = model.LOGARITHMIC


class Capacity(Utility):
    """w·ln(1 + p·γ), in nats. The MCS plays no part."""

    kind = model.CAPACITY


class SelfNoiseCapacity(Utility):
    """w·ln(1 + p·m / (1 + p·v)), in nats: the estimation error counts as noise. The MCS plays no part.

    m = |E h|² and v is the error variance. A `SampledBelief` is given the m and v that match its first two moments.
    """

    kind = model.SELF_NOISE


class Custom(Utility):
    """w·function(g), for a function of your own that takes and returns a float.

    It must be finite, smooth, increasing and concave from 0 to the highest rate. A `Slot` or an environment checks
    this when it is made, and says where the function fails.
    """

    kind = model.TABULATED

    def __init__(self, function: Callable[[float], float], weights: ArrayLike | None = None) -> None:
        super().__init__(weights)
        if not callable(function):
            raise ValueError(f"Custom takes a function of goodput, got {function!r}")
        self._function = function
        self._tables: dict[float, np.ndarray] = {}

    def table(self, top_rate: float) -> np.ndarray:
        if top_rate not in self._tables:
            self._tables[top_rate] = tabulate(self._function, top_rate)
        return self._tables[top_rate]
