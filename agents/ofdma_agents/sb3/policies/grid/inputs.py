"""An observation, sorted by its fields' axes into what belongs to each place of the grid, and to each user.

A place is one user on one subchannel. Features come first and the batch last, along which a CPU then works. Each of C
cells is a grid of its own, so the last axis has C × B entries.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import nn

from ofdma_agents.sb3.policies.own_policy import strength_and_certainty
from ofdma_gym.kernels.slots import NATS_PER_UNIT
from ofdma_gym.simulation.observations import ALL_USERS, CELLS, Axes, Blocks, Layout

LEAD, STRENGTH = 0, 1  # of a place's features: its strength against the user's mean, and by itself

_LEAST_SPREAD = 0.02  # so that a feature which hardly varied in training is not blown up later
_REACH = 6.0  # standard deviations


class Features(NamedTuple):
    place: torch.Tensor  # (·, K, N, CB)
    user: torch.Tensor  # (·, K, CB)
    strength: torch.Tensor  # (K, N, CB) in nats, and not scaled
    pairs: torch.Tensor | None  # (C, K, N, C, B) from each cell to each place, on a linear scale


class Standardizer(nn.Module):
    """Centres and scales each feature, by all the batches that training has taken a gradient on.

    An exact 0 stands for nothing there, as of an empty queue. It stays 0, and counts in no statistic.
    """

    count: torch.Tensor
    mean: torch.Tensor
    variance: torch.Tensor

    def __init__(self, n_features: int) -> None:
        super().__init__()
        self.register_buffer("count", torch.zeros(n_features, 1))
        self.register_buffer("mean", torch.zeros(n_features, 1))
        self.register_buffer("variance", torch.ones(n_features, 1))

    def forward(self, features: torch.Tensor, learns: bool) -> torch.Tensor:
        rows, scale = features.flatten(1), (self.variance + _LEAST_SPREAD**2).rsqrt()
        is_there = rows.sign().abs_()
        scaled = torch.addcmul(-self.mean * scale, rows, scale).clamp_(-_REACH, _REACH).mul_(is_there)
        if learns:
            self._take_in(rows, is_there)
        return scaled.view_as(features)

    def _take_in(self, rows: torch.Tensor, is_there: torch.Tensor) -> None:
        count = is_there.sum(dim=1, keepdim=True)
        mean = rows.sum(dim=1, keepdim=True) / count.clamp(min=1)
        variance = (rows - mean).mul_(is_there).square_().sum(dim=1, keepdim=True) / count.clamp(min=1)
        self.count += count
        shift, weight = mean - self.mean, count / self.count.clamp(min=1)
        self.mean += weight * shift
        self.variance += weight * (variance + shift * (mean - self.mean) - self.variance)


class Inputs(nn.Module):
    """Nothing here knows what a field means. A field with a "subchannels" axis goes to the places, any other to users.

    One that also has a "cells" axis links the places to the cells.

    Attributes:
        n_place: features of a place: the belief's strength and certainty and the fields, how the neighbouring
            subchannels differ in each, and the strength against the user's mean.
        n_user: those of a user: its weight, the fields and the means of its places, how each differs from the
            other users', and which fields are not 0.
    """

    place_entries: torch.Tensor
    user_entries: torch.Tensor
    pair_entries: torch.Tensor | None

    def __init__(self, layout: Layout, entries: np.ndarray | None = None) -> None:
        """`entries` says where an observation holds each of the layout's, if they are not in its order."""
        super().__init__()
        blocks = layout.split((np.arange(layout.size) if entries is None else entries)[None])
        variance = np.broadcast_to(blocks.variance, blocks.gain.shape)
        grid, state = ("subchannels", "users"), layout.fields_in(blocks.state)
        fields: list[tuple[np.ndarray, Axes]] = [(blocks.gain, grid), (variance, grid), (blocks.weight, ("users",))]
        fields += [(state[name], axes) for name, axes in layout.fields if CELLS not in axes]
        pairs = next((_on_grid(state[name][0], axes, layout) for name, axes in layout.fields if CELLS in axes), None)
        self.register_buffer("pair_entries", None if pairs is None else torch.tensor(pairs), persistent=False)
        places = np.concatenate([_on_grid(one[0], axes, layout) for one, axes in fields if "subchannels" in axes])
        users = np.concatenate([_on_grid(one[0], axes, layout) for one, axes in fields if "subchannels" not in axes])
        self.register_buffer("place_entries", torch.tensor(places), persistent=False)
        self.register_buffer("user_entries", torch.tensor(users[:, :, 0]), persistent=False)
        self.n_place, self.n_user = 2 * len(places) + 1, 3 * len(users) + 2 * len(places)
        self.place_scale, self.user_scale = Standardizer(self.n_place), Standardizer(self.n_user - len(users))

    def forward(self, observations: torch.Tensor, learns: bool) -> Features:
        columns = observations.float().T.contiguous()
        raw, own = _picked(columns, self.place_entries), _picked(columns, self.user_entries)
        strength, certainty = strength_and_certainty(Blocks(raw[:1], raw[1:2], None, None))
        place = torch.cat([strength, certainty, raw[2:]])
        padded, means = torch.cat([place[:, :, :1], place, place[:, :, -1:]], dim=2), place.mean(dim=2)
        around = (padded[:, :, :-2] + padded[:, :, 2:]).sub_(place).sub_(place)
        place = torch.cat([strength - means[:1, :, None], place, around])
        user = torch.cat([means, own])
        is_there = user.sign().abs()
        usual = user.sum(dim=1, keepdim=True) / is_there.sum(dim=1, keepdim=True).clamp(min=1)
        user = self.user_scale(torch.cat([user, (user - usual) * is_there]), learns)
        user, pairs = torch.cat([user, is_there[len(means) :] - 0.5]), None
        if self.pair_entries is not None:
            pairs = (NATS_PER_UNIT * _picked(columns, self.pair_entries)).expm1().unflatten(3, (-1, len(observations)))
        return Features(self.place_scale(place, learns), user, strength[0], pairs)


def _picked(columns: torch.Tensor, entries: torch.Tensor) -> torch.Tensor:
    return columns.index_select(0, entries.flatten()).reshape(*entries.shape[:-1], -1)


def _on_grid(field: np.ndarray, axes: Axes, layout: Layout) -> np.ndarray:
    """A field as (features, K, N, C). It is repeated along an axis that it lacks, and its other axes are features."""
    n_users, n_subchannels = layout.n_users, layout.n_subchannels // layout.n_cells
    user, subchannel, cell = np.indices((n_users, n_subchannels, layout.n_cells))
    along = {"subchannels": cell * n_subchannels + subchannel, "users": user, ALL_USERS: cell * n_users + user}
    named = [name for name in along if name in axes]
    field = np.moveaxis(field, [axes.index(name) for name in named], range(-len(named), 0))
    field = field.reshape(-1, *field.shape[field.ndim - len(named) :], 1)
    return field[(slice(None), *(along[name] for name in named), np.zeros_like(user))]
