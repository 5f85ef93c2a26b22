"""Between actions and packed allocations. docs/environments.md gives the format."""

from typing import Any

import numpy as np
from gymnasium import spaces

from ofdma_gym.kernels.model import MCS, POWER, SHARE, USER
from ofdma_gym.kernels.slots import all_finite, decode
from ofdma_gym.simulation.observations import Layout

_STEPS = 32  # a MultiDiscrete action has this many steps from level 0 to level 1
_LOWEST_LEVEL = 2.0**-25  # the smallest above 0 that a float32 entry in [−1, 1] can hold


class Actions:
    """Every entry stands for a level in [0, 1]. A user or an MCS is the bin that its level falls in."""

    def __init__(self, layout: Layout, mode: str) -> None:
        self._layout, self._is_box = layout, mode == "box"
        self._n_rows = 7 if layout.sharing else 3
        self._spends = layout.spends
        bins = np.repeat(([layout.n_users, layout.n_mcs, 0] * 2 + [0])[: self._n_rows], layout.n_subchannels)
        bins = np.append(bins, [0] * self._spends).astype(np.int64)
        # The entry of a MultiDiscrete action is level × scale − offset.
        self._scale, self._offset = np.where(bins > 0, bins, _STEPS), np.where(bins > 0, 0.5, 0.0)
        self._counts = np.where(bins > 0, bins, _STEPS + 1)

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
        entries = np.array(array, np.float64, order="C", ndmin=2)
        if not all_finite(entries):
            raise ValueError(f"the action holds {'NaN' if np.isnan(array).any() else 'infinity'}")
        if self._is_box:
            return entries
        if (entries % 1).any() or (entries < 0).any() or (entries >= self._counts).any():
            raise ValueError("a multidiscrete action must hold whole numbers, each from 0 to below action_space.nvec")
        return 2 * (entries + self._offset) / self._scale - 1

    def decode(self, entries: np.ndarray, available: np.ndarray, slots_left: int) -> np.ndarray:
        layout = self._layout
        if self._spends:
            level = np.clip(0.5 * entries[:, -1] + 0.5, 0, 1)
            available = available * level / np.maximum(level + (slots_left - 1) * (1 - level), 1e-300)
        parts = np.empty((len(entries), layout.n_subchannels, 2, 4))
        decode(entries, available, layout.n_users, layout.n_mcs, parts)
        return parts

    def spending(self, parts: np.ndarray) -> np.ndarray:
        """(B,) what these allocations take from their budget."""
        return (parts[..., SHARE] * parts[..., POWER]).sum(axis=(1, 2))

    def encode(self, parts: np.ndarray, available: np.ndarray, slots_left: np.ndarray) -> np.ndarray:
        """The inverse of `decode`. Unless spending is a choice, powers are scaled to spend all that is available."""
        levels = self._subchannel_levels(parts).reshape(len(parts), -1)
        if self._spends:
            fraction = np.minimum(self.spending(parts) / np.maximum(available, 1e-300), 1.0)
            odds = fraction * (slots_left - 1)
            spend = np.where(slots_left > 1, odds / np.maximum(odds + 1 - fraction, 1e-300), 1.0)
            # Near 1, rounding to float32 could cost a noticeable part of the spending, so it is made to round up.
            levels = np.column_stack([levels, np.minimum(spend + _LOWEST_LEVEL * spend, 1.0)])
        return self.from_box(2 * levels - 1)

    def from_box(self, entries: np.ndarray) -> np.ndarray:
        """The actions of this space that are nearest to these Box actions."""
        if self._is_box:
            return entries.astype(np.float32)
        nearest = np.rint((entries.astype(np.float64) + 1) / 2 * self._scale - self._offset)
        return np.clip(nearest, 0, self._counts - 1).astype(np.int64)

    def _subchannel_levels(self, parts: np.ndarray) -> np.ndarray:
        """(B, rows, N). Only small shares are held finely, so the smaller part comes second, be it used or idle."""
        first, second = parts[:, :, 0], parts[:, :, 1]
        larger = np.maximum(first[..., SHARE], second[..., SHARE])
        smaller = np.minimum(first[..., SHARE], second[..., SHARE])
        if not self._layout.sharing and ((larger > 0) & (larger < 1 - 1e-9)).any():
            raise ValueError("this allocation shares a subchannel in time, which needs an env with sharing=True")
        mostly_idle = (smaller == 0) & (larger > 0) & (larger < 0.5)
        swap = ((second[..., SHARE] > first[..., SHARE]) != mostly_idle)[..., None]
        ordered = [np.where(swap, second, first), np.where(swap, first, second)][: self._n_rows // 3]
        powers = [np.where(part[..., SHARE] > 0, part[..., POWER], 0.0) for part in ordered]
        if self._layout.sharing:
            # An action's two parts fill the slot. Two used parts that do not are stretched, at the same energy.
            filled = np.where(smaller > 0, smaller + larger, 1.0)
            powers = [power * filled for power in powers]
            second_share = np.where(
                ordered[1][..., SHARE] > 0, ordered[1][..., SHARE] / filled, np.maximum(1 - larger, 0)
            )
            if not self._is_box:
                second_share, powers = _on_steps(second_share, *powers)
        peak = np.maximum(np.max(powers, axis=(0, 2)), 1e-300)[:, None]
        rows, lowest = [], _LOWEST_LEVEL if self._is_box else 1 / _STEPS  # a part that is used is never rounded to idle
        for part, power in zip(ordered, powers, strict=True):
            level = np.maximum(np.sqrt(power / peak), lowest * (part[..., SHARE] > 0))
            rows += [(part[..., USER] + 0.5) / self._layout.n_users, (part[..., MCS] + 0.5) / self._layout.n_mcs, level]
        if self._layout.sharing:
            rows.append(np.maximum(np.sqrt(second_share), _LOWEST_LEVEL * (second_share > 0)))
        return np.stack(rows, axis=1)


def _on_steps(second_share: np.ndarray, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """The nearest share that a MultiDiscrete action holds, and the two parts' powers to go with it.

    A brief part can have a vast power, beside which all others would round to nothing. So one too brief for the first
    step is dropped, and the other part takes its energy.
    """
    nearest = (np.rint(np.sqrt(second_share) * _STEPS) / _STEPS) ** 2
    energy = (1 - second_share) * first + second_share * second
    return nearest, [np.where(nearest > 0, first, energy), np.where(nearest > 0, second, 0.0)]
