"""The observation: a belief and an episode's state, as one flat float32 vector."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from ofdma_gym.kernels.model import Model
from ofdma_gym.kernels.slots import NATS_PER_UNIT, OBSERVATION_LIMIT, clip_snr, fill_observations

Axes = tuple[str | int, ...]  # of a field: each is "subchannels", "users", `ALL_USERS`, `CELLS` or a length
ALL_USERS = "all_users"  # of several cells, cell by cell. "users" are those of one cell.
CELLS = "cells"  # the other end of a link between cells

_TAKEN_NAMES = ("gain", "variance", "weight", "time_left")
_PIECE = 2**17  # entries: observations are written in three sweeps, over a piece that stays in cache


class Blocks(NamedTuple):
    """Views of a batch of observations, be it a NumPy array or a tensor. p is the power of an even split."""

    gain: Any  # (B, N, K): log₁₀(p·|E h|²) / 2
    variance: Any  # (B, N|1, K): log₁₀(1 + p·variance) / 2
    weight: Any  # (B, K), relative to the largest
    state: Any  # (B, ·): the fields, each flattened, in order


@dataclass(frozen=True)
class Layout:
    """All that is needed to read an observation and write an action."""

    n_subchannels: int
    n_users: int
    n_mcs: int
    variance_rows: int  # 1 where a user's error variance is the same on every subchannel
    task: str  # the combination's name, for messages. Ask `fields` and `spends` what it is like.
    horizon: int
    sharing: bool
    fields: tuple[tuple[str, Axes], ...] = ()  # after the weights
    spends: bool = False  # whether an action ends in an entry for how much it spends
    n_cells: int = 1

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Version 0.2 gave the number of cells only as the last axis of a field."""
        vars(self).update({"n_cells": dict(state["fields"]).get("interference", (1,))[-1]} | state)
        vars(self)["fields"] = tuple(
            (name, (*axes[:-1], CELLS) if name == "interference" and self.n_cells > 1 else axes)
            for name, axes in self.fields
        )

    @cached_property
    def field_shapes(self) -> dict[str, tuple[int, ...]]:
        lengths = {"subchannels": self.n_subchannels, "users": self.n_users, ALL_USERS: self.n_users * self.n_cells}
        lengths[CELLS] = self.n_cells
        return {
            name: tuple(lengths[axis] if isinstance(axis, str) else axis for axis in axes) for name, axes in self.fields
        }

    @cached_property
    def n_state(self) -> int:
        return sum(math.prod(shape) for shape in self.field_shapes.values())

    def flat_state(self, state: Mapping[str, np.ndarray], batch: int) -> np.ndarray:
        """(B, n_state) from the fields."""
        if not self.fields:
            return np.empty((batch, 0))
        if batch == 1:  # this is quicker than a reshape of each field
            return np.concatenate([state[name].ravel() for name, _ in self.fields], dtype=np.float64)[None]
        return np.concatenate([state[name].reshape(batch, -1) for name, _ in self.fields], axis=1, dtype=np.float64)

    def fields_in(self, flat_state: Any) -> dict[str, Any]:
        """The inverse of `flat_state`, as views of a NumPy array or a tensor."""
        return {
            name: flat_state[:, place] if len(shape) == 2 else flat_state[:, place].reshape(shape)
            for name, place, shape in self._places
        }

    @cached_property
    def _places(self) -> list[tuple[str, slice, tuple[int, ...]]]:
        """Each field's name, its entries in the state, and its shape in a batch."""
        places, start = [], 0
        for name, shape in self.field_shapes.items():
            places.append((name, slice(start, start + math.prod(shape)), (-1, *shape)))
            start += math.prod(shape)
        return places

    @cached_property
    def size(self) -> int:
        return (self.n_subchannels + self.variance_rows + 1) * self.n_users + self.n_state

    def split(self, observations: Any) -> Blocks:
        k = self.n_users
        gains_end = self.n_subchannels * k
        variances_end = gains_end + self.variance_rows * k
        return Blocks(
            observations[:, :gains_end].reshape(-1, self.n_subchannels, k),
            observations[:, gains_end:variances_end].reshape(-1, self.variance_rows, k),
            observations[:, variances_end : variances_end + k],
            observations[:, variances_end + k :],
        )


def checked_fields(task: str, fields: dict[str, Axes], taken: Mapping[str, Axes]) -> dict[str, Axes]:
    names = (*_TAKEN_NAMES, *taken)
    for name, axes in fields.items():
        if not isinstance(name, str) or name in names:
            raise ValueError(f"{task} cannot call a field {name!r}: it needs text, and not {names}")
        if not isinstance(axes, tuple) or not all(map(_is_axis, axes)):
            raise ValueError(
                f"the field {name!r} of {task} needs a tuple of axes, such as ('users',): each is 'subchannels', "
                f"'users' or a length, got {axes!r}"
            )
    return fields


def _is_axis(axis: Any) -> bool:
    return axis in ("subchannels", "users") or (isinstance(axis, int | np.integer) and int(axis) > 0)


class Row(NamedTuple):
    """Entries of an action that mean the same thing. The first row of any action names each subchannel's user."""

    axis: str | None  # it has an entry for each of the "subchannels" or "users", or else one entry
    choices: int  # in order, such as MCSs by rate. A choice after the last user means none. 0 makes it an amount.
    is_optional: bool = False  # with every such row at its lowest, the action is whole without them

    def length(self, layout: Layout) -> int:
        return {"subchannels": layout.n_subchannels, "users": layout.n_users, None: 1}[self.axis]


class ObservationBox(spaces.Box):
    """A Box that describes its environment, since an SB3 policy is told nothing of one but its spaces."""

    prior: Model | None = None  # a slot with the MCS table and the utility that the environment was made with
    rows: tuple[Row, ...] = ()  # of its actions

    def __init__(self, layout: Layout, prior: Model | None = None, rows: tuple[Row, ...] = ()) -> None:
        super().__init__(-OBSERVATION_LIMIT, OBSERVATION_LIMIT, (layout.size,), np.float32)
        self.layout, self.prior, self.rows = layout, prior, rows


class Observer(NamedTuple):
    """Writes the observations of one set of keywords."""

    layout: Layout
    power: float  # of an even split
    weight: np.ndarray  # (K,) relative to the largest

    def observe(self, mean: np.ndarray, variance: np.ndarray, state: np.ndarray) -> np.ndarray:
        observations = np.empty((len(mean), self.layout.size), np.float32)
        n_rows = 1 + _PIECE // self.layout.size
        if len(mean) <= n_rows:
            return self._fill(observations, mean, variance, state)
        for start in range(0, len(mean), n_rows):
            piece = slice(start, start + n_rows)
            self._fill(
                observations[piece], mean[piece], variance[piece] if len(variance) > 1 else variance, state[piece]
            )
        return observations

    def _fill(self, out: np.ndarray, mean: np.ndarray, variance: np.ndarray, state: np.ndarray) -> np.ndarray:
        layout, power, weight = self
        clip_snr(mean, power, out)
        gains_end = layout.n_subchannels * layout.n_users
        logged = out[:, :gains_end] if layout.n_state > gains_end else out  # whole rows are quicker, if mostly gains
        np.log(logged, logged)
        fill_observations(gains_end, variance, weight, state, power, out)
        return out


def beliefs_in(blocks: Blocks, power: float) -> tuple[np.ndarray, np.ndarray]:
    """The mean gains and the error variances that were observed, to float32 accuracy."""
    mean = np.exp(np.multiply(blocks.gain, NATS_PER_UNIT, dtype=np.float64, order="C") - math.log(power))
    return mean, np.expm1(np.multiply(blocks.variance, NATS_PER_UNIT, dtype=np.float64, order="C")) / power
