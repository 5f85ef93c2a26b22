"""The base class of a link's actions: Box, MultiDiscrete, or by name."""

import abc
from typing import Any

import numpy as np
from gymnasium import spaces

from ofdma_gym.kernels.model import POWER, SHARE
from ofdma_gym.kernels.slots import all_finite
from ofdma_gym.simulation.observations import Layout, Row

STEPS = 32  # a MultiDiscrete action has this many steps from level 0 to level 1


class ActionFormat(abc.ABC):
    """Every entry stands for a level in [0, 1]. A choice, such as a user or an MCS, is the bin that it falls in."""

    def __init__(self, layout: Layout, mode: str) -> None:
        self._layout, self._is_box = layout, mode == "box"
        bins = np.repeat([row.choices for row in self.rows], [row.length(layout) for row in self.rows])
        # The entry of a MultiDiscrete action is level × scale − offset.
        self._scale, self._offset = np.where(bins > 0, bins, STEPS), np.where(bins > 0, 0.5, 0.0)
        self._counts = np.where(bins > 0, bins, STEPS + 1)

    @property
    @abc.abstractmethod
    def rows(self) -> tuple[Row, ...]:
        """What the entries are, in order."""

    @abc.abstractmethod
    def decode(self, entries: np.ndarray, available: np.ndarray, slots_left: int) -> np.ndarray:
        """Packed allocations, from checked actions and the (B,) power that they may spend."""

    @abc.abstractmethod
    def encode(self, parts: np.ndarray, available: np.ndarray, slots_left: np.ndarray) -> np.ndarray:
        """The inverse of `decode`, as actions of this space."""

    @abc.abstractmethod
    def named_space(self) -> spaces.Dict:
        """The space of `StructuredAction`."""

    @abc.abstractmethod
    def from_named(self, parts: dict[str, np.ndarray]) -> np.ndarray:
        """The Box action for a checked one from `named_space`."""

    def spending(self, parts: np.ndarray) -> np.ndarray:
        """(B,) what these allocations take from their budget."""
        return (parts[..., SHARE] * parts[..., POWER]).sum(axis=(1, 2))

    def space(self) -> spaces.Space:
        if self._is_box:
            return spaces.Box(-1.0, 1.0, self._counts.shape, np.float32)
        return spaces.MultiDiscrete(self._counts)

    def checked(self, action: Any, batch: tuple[int, ...]) -> np.ndarray:
        """Box entries as float64 (B, size), from one action if `batch` is (), or else from a batch of them."""
        try:
            array = np.asarray(action)
        except ValueError:
            raise ValueError("the action must be an array of numbers, but its rows differ in length") from None
        if array.dtype.kind not in "biuf":
            raise ValueError(
                f"the action must be an array of real numbers, got {type(action).__name__} of {array.dtype}"
            )
        if array.shape != (*batch, len(self._counts)):
            raise ValueError(f"the action must have shape {(*batch, len(self._counts))}, got {array.shape}")
        entries = (array if batch else array[None]).astype(np.float64, "C")
        if not all_finite(entries):
            raise ValueError(f"the action holds {'NaN' if np.isnan(array).any() else 'infinity'}")
        if self._is_box:
            return entries
        if (entries % 1).any() or (entries < 0).any() or (entries >= self._counts).any():
            raise ValueError("a multidiscrete action must hold whole numbers, each from 0 to below action_space.nvec")
        return 2 * (entries + self._offset) / self._scale - 1

    def from_box(self, entries: np.ndarray) -> np.ndarray:
        """The actions of this space that are nearest to these Box actions."""
        if self._is_box:
            return entries.astype(np.float32)
        nearest = np.rint((entries.astype(np.float64) + 1) / 2 * self._scale - self._offset)
        return np.clip(nearest, 0, self._counts - 1).astype(np.int64)
