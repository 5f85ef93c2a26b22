"""The actions of the paper's link. docs/environments.md gives the format."""

import numpy as np
from gymnasium import spaces

from ofdma_gym.kernels.model import MCS, POWER, SHARE, USER
from ofdma_gym.kernels.slots import decode
from ofdma_gym.simulation.action_format import STEPS, ActionFormat
from ofdma_gym.simulation.observations import Row

_LOWEST_LEVEL = 2.0**-25  # the smallest above 0 that a float32 entry in [−1, 1] can hold


class Actions(ActionFormat):
    """A user, an MCS and a power for each subchannel, or two of each and a share. Powers are scaled to the budget."""

    @property
    def rows(self) -> tuple[Row, ...]:
        layout = self._layout
        part = layout.n_users, layout.n_mcs, 0
        first = [Row("subchannels", choices) for choices in part]
        second = [Row("subchannels", choices, is_optional=True) for choices in (*part, 0)]
        return (*first, *second * layout.sharing, *[Row(None, 0)] * layout.spends)

    def decode(self, entries: np.ndarray, available: np.ndarray, slots_left: int) -> np.ndarray:
        layout = self._layout
        if layout.spends:
            level = np.clip(0.5 * entries[:, -1] + 0.5, 0, 1)
            available = available * level / np.maximum(level + (slots_left - 1) * (1 - level), 1e-300)
        parts = np.empty((len(entries), layout.n_subchannels, 2, 4))
        decode(entries, available, layout.n_users, layout.n_mcs, parts)
        return parts

    def encode(self, parts: np.ndarray, available: np.ndarray, slots_left: np.ndarray) -> np.ndarray:
        """Unless spending is a choice, powers are scaled to spend all that is available."""
        levels = self._subchannel_levels(parts).reshape(len(parts), -1)
        if self._layout.spends:
            fraction = np.minimum(self.spending(parts) / np.maximum(available, 1e-300), 1.0)
            odds = fraction * (slots_left - 1)
            spend = np.where(slots_left > 1, odds / np.maximum(odds + 1 - fraction, 1e-300), 1.0)
            # Near 1, rounding to float32 could cost a noticeable part of the spending, so it is made to round up.
            levels = np.column_stack([levels, np.minimum(spend + _LOWEST_LEVEL * spend, 1.0)])
        return self.from_box(2 * levels - 1)

    def named_space(self) -> spaces.Dict:
        layout = self._layout
        shape = (layout.n_subchannels, 2) if layout.sharing else (layout.n_subchannels,)
        parts: dict[str, spaces.Space] = {
            "user": spaces.MultiDiscrete(np.full(shape, layout.n_users)),
            "mcs": spaces.MultiDiscrete(np.full(shape, layout.n_mcs)),
            "power": spaces.Box(0.0, 1.0, shape),
        }
        if layout.sharing:
            parts["second_share"] = spaces.Box(0.0, 1.0, (layout.n_subchannels,))
        if layout.spends:
            parts["spend"] = spaces.Box(0.0, 1.0, (1,))
        return spaces.Dict(list(parts.items()))

    def from_named(self, parts: dict[str, np.ndarray]) -> np.ndarray:
        """Powers count only by their ratios, so they may pass 1."""
        layout = self._layout
        user, mcs, power = (parts[name].reshape(layout.n_subchannels, -1).T for name in ("user", "mcs", "power"))
        power_levels = np.sqrt(power / max(power.max(), 1e-300))
        levels = [np.stack([(user + 0.5) / layout.n_users, (mcs + 0.5) / layout.n_mcs, power_levels], axis=1).ravel()]
        levels += [np.sqrt(parts["second_share"])] if layout.sharing else []
        levels += [parts["spend"]] if layout.spends else []
        return 2 * np.concatenate(levels) - 1

    def _subchannel_levels(self, parts: np.ndarray) -> np.ndarray:
        """(B, rows, N). Only small shares are held finely, so the smaller part comes second, be it used or idle."""
        first, second = parts[:, :, 0], parts[:, :, 1]
        larger = np.maximum(first[..., SHARE], second[..., SHARE])
        smaller = np.minimum(first[..., SHARE], second[..., SHARE])
        if not self._layout.sharing and ((larger > 0) & (larger < 1 - 1e-9)).any():
            raise ValueError("this allocation shares a subchannel in time, which needs an env with sharing=True")
        mostly_idle = (smaller == 0) & (larger > 0) & (larger < 0.5)
        swap = ((second[..., SHARE] > first[..., SHARE]) != mostly_idle)[..., None]
        ordered = [np.where(swap, second, first), np.where(swap, first, second)][: 1 + self._layout.sharing]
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
        rows, lowest = [], _LOWEST_LEVEL if self._is_box else 1 / STEPS  # a part that is used is never rounded to idle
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
    nearest = (np.rint(np.sqrt(second_share) * STEPS) / STEPS) ** 2
    energy = (1 - second_share) * first + second_share * second
    return nearest, [np.where(nearest > 0, first, energy), np.where(nearest > 0, second, 0.0)]
