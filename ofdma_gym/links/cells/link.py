"""The paper's link in several cells. To the rest of the code, C cells of N subchannels look like C × N."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ofdma_gym.beliefs import RicianBelief
from ofdma_gym.cell_slot import CellSlot, Network, check_utility
from ofdma_gym.kernels.model import USER, Model
from ofdma_gym.kernels.outcomes import values_and_returns
from ofdma_gym.kernels.slots import NATS_PER_UNIT, OBSERVATION_LIMIT
from ofdma_gym.limits import MAX_SUBCHANNELS, check_options
from ofdma_gym.links import building
from ofdma_gym.links.cells import strip
from ofdma_gym.links.cells.actions import CellActions
from ofdma_gym.links.cells.hexagons import Hexagons
from ofdma_gym.links.paper.credit import worth_to_task
from ofdma_gym.links.paper.link import PaperLink
from ofdma_gym.radio.estimators import Belief
from ofdma_gym.radio.fading import Fading
from ofdma_gym.radio.sources import TraceSource
from ofdma_gym.simulation.observations import CELLS, Axes, Layout
from ofdma_gym.simulation.part import Implied, Preset, Scene
from ofdma_gym.simulation.played import Credit, Played
from ofdma_gym.simulation.settings import Settings
from ofdma_gym.slot import Slot, goodput_model

_RADIUS_M = 400.0
_EDGE_USERS = {
    "task": "cells",
    "n_subchannels": 8,
    "n_users": 2,
    "snr_db": 20.0,
    "pilot_snr_db": 10.0,
    "cell_radius_m": _RADIUS_M,
    "cell_min_distance_m": 350.0,
}


class CellSlots(NamedTuple):
    network: Network
    belief: Any = None  # of all links, with the users' axis flattened from (C, K, C). An oracle needs none.


class CellsLink(PaperLink):
    """The paper's link in each of several cells, which share their subchannels and interfere.

    The fading and the CSI treat each of the C × K × C links as a user of their own.
    """

    observes_belief = False
    has_exact_means = False  # interference counts at its expected power
    why_fixed_spending = "each of several base stations has a supply of its own, which it cannot lend to another"
    presets: ClassVar[dict[str, Preset]] = {
        "OFDMA-SRA-Cells-v0": Preset("Three cells that interfere", _EDGE_USERS),
        "OFDMA-SRA-Cells7-v0": Preset("Seven cells that interfere", _EDGE_USERS | {"n_cells": 7}),
    }

    def __init__(self, settings: Settings, fading: Fading, prior: Slot) -> None:
        super().__init__(settings, fading, prior)
        check_utility(prior.model)
        if hasattr(settings.estimator, "tell"):
            raise ValueError("with several cells an estimator sees every link, and is not told what was played")
        self.n_cells = n_cells = settings.n_cells
        self._links_shape = self.n_subchannels // n_cells, n_cells, self.n_users, n_cells
        self._first_users = (np.arange(self.n_subchannels) * n_cells // self.n_subchannels * self.n_users)[:, None]

    @classmethod
    def implied_keywords(cls, keywords: Mapping[str, Any]) -> dict[str, Implied]:
        implied = {"sharing": Implied(False, "with several cells no subchannel is shared in time")}
        has_own_gains = any(keywords.get(name) is not None for name in ("path_gains_db", "trace", "channel"))
        return implied if has_own_gains else implied | {"cell_radius_m": Implied(_RADIUS_M)}

    @classmethod
    def of(cls, settings: Settings) -> Self:
        n_cells, mcs, utility = settings.n_cells, building.make_mcs(settings), building.make_utility(settings)
        links = dataclasses.replace(settings, n_users=n_cells * settings.n_users * n_cells)
        source = building.make_source(links, 1)
        n_subchannels, n_links = source.shape if source else (settings.n_subchannels, links.n_users)
        _check_axes(source.user_axes if isinstance(source, TraceSource) else (n_links,), n_cells)
        n_users = n_links // n_cells**2
        if n_cells * n_subchannels > MAX_SUBCHANNELS:
            raise ValueError(f"cells × subchannels is past the limit of {MAX_SUBCHANNELS:,}")
        check_options(n_subchannels, n_links, len(mcs))
        if np.shape(settings.path_gains_db) == (n_cells, n_users, n_cells):
            links = dataclasses.replace(links, path_gains_db=np.ravel(settings.path_gains_db))
        fading = building.make_fading(links, source, _hexagons(settings))
        belief = RicianBelief(np.zeros((n_cells * n_subchannels, n_users)), np.ones((1, 1)))
        return cls(settings, fading, Slot(belief, n_subchannels * 10 ** (settings.snr_db / 10), mcs, utility))

    def traces(self) -> list[dict[str, Any]]:
        split = "{1} cells × {2} users × {3} base stations".format(*self._links_shape)
        return [one | {"how": f"{one['how']}, with its users as {split}"} for one in super().traces()]

    def actions(self, layout: Layout, mode: str) -> CellActions:
        return CellActions(layout, mode)

    def variance_rows(self, is_flat: bool) -> int:
        return self.n_subchannels

    def slots(self, belief: Belief, now: int) -> CellSlots:
        return CellSlots(Network.of_links(self.prior.model, belief.mean, belief.variance, self.n_cells), belief)

    def seen(self, slots: CellSlots, parts: np.ndarray | None = None) -> Model:
        network = slots.network
        return network.own if parts is None else network.interfered(network.powers_in(parts))

    def slot(self, slots: CellSlots, index: int, available: float) -> CellSlot:
        by_link = np.broadcast_arrays(slots.belief.mean, slots.belief.variance)
        mean, variance = (one[index].reshape(self._links_shape) for one in by_link)
        return CellSlot(mean, variance, available, self.prior.mcs, self.prior.utility)

    def fields(self) -> dict[str, Axes]:
        return {"interference": ("subchannels", "users", CELLS), "total_interference": ("subchannels", "users")}

    def state(self, slots: CellSlots) -> dict[str, np.ndarray]:
        at_even_power = self.even_power * slots.network.cross
        fields = {"interference": at_even_power, "total_interference": np.add.reduce(at_even_power, axis=4)}
        return {name: np.minimum(np.log1p(one) / NATS_PER_UNIT, OBSERVATION_LIMIT) for name, one in fields.items()}

    def earnings(self, slots: CellSlots, parts: np.ndarray) -> np.ndarray:
        return slots.network.earnings(parts)

    def goodput(self, slots: CellSlots, parts: np.ndarray) -> np.ndarray:
        return Network(goodput_model(slots.network.own), slots.network.cross).earnings(parts)

    def among_all_users(self, parts: np.ndarray) -> np.ndarray:
        numbered = parts.copy()
        numbered[..., USER] += self._first_users
        return numbered

    def fingerprint(self, slots: CellSlots) -> np.ndarray:
        return slots.belief.mean.sum(axis=(1, 2))

    def extra_info(self) -> dict[str, Callable[[Played], np.ndarray]]:
        return super().extra_info() | {"cell_reward": self.cell_rewards}

    def cell_rewards(self, played: Played) -> np.ndarray:
        """(B, C) what each cell's own users bring, in the reward mode. Their mean is the team's reward."""
        by_user = played.paid / self.n_subchannels if played.paid_by_user is None else played.paid_by_user
        own = self.n_cells * by_user.reshape(len(by_user), self.n_cells, -1).sum(axis=2)
        # Whatever else a user's own task pays or charges falls on all cells alike.
        return own + (played.reward - own.mean(axis=1))[:, None]

    def credit(self, played: Played) -> Credit:
        """A user and an MCS affect only their own cell. A power also harms the others."""
        network, parts = played.slots.network, played.parts
        powers, results = network.powers_in(parts), values_and_returns(self.seen(played.slots, parts), parts)
        worth = worth_to_task(results[0], self.among_all_users(parts), played.by_user)
        values, returns = ((worth * one)[..., 0].reshape(powers.shape) for one in results)
        users = parts[:, :, 0, USER].astype(np.int64).reshape(*powers.shape, 1, 1)
        heard = np.take_along_axis(network.cross, users, axis=3)[:, :, :, 0] * powers.mT[:, None]  # (B, C, N, C)
        harm = np.einsum("bcn,bcnj->bjn", returns / (1 + heard.sum(axis=3)), heard)
        return Credit(values.reshape(len(powers), -1), (returns - harm).reshape(len(powers), -1))

    def draw(self, scene: Scene, index: int, width: int) -> np.ndarray:
        hexagons, generator = _hexagons(self.settings), np.random.default_rng(self.streams[index].channel)
        users = hexagons.places(generator, self.n_users).ravel() if hexagons else np.empty(0)
        return strip.as_pixels(strip.powers_in(scene.frame, self.n_cells), users, width)

    def describe(self, scene: Scene, index: int) -> list[str]:
        return strip.as_lines(strip.powers_in(scene.frame, self.n_cells))


def _check_axes(axes: tuple[int, ...], n_cells: int) -> None:
    """A trace's users are cells × users × cells. One stored axis may be split into those, but none is regrouped."""
    ends_with_cells = [n_cells in np.cumprod(order) for order in (axes, axes[::-1])]
    fits = all(ends_with_cells) if len(axes) > 2 else any(ends_with_cells) or math.prod(axes) in axes
    if not fits or math.prod(axes) % n_cells**2:
        raise ValueError(
            f"the trace has {' × '.join(map(str, axes))} users, and with n_cells={n_cells} it needs cells × users × "
            "cells: each user's gain from each base station, as in trace_axes='slots,subchannels,users,users,users'"
            + f". Set n_cells to {axes[0]}"
            * (len(axes) > 1 and axes[0] == axes[-1])
        )


def _hexagons(settings: Settings) -> Hexagons | None:
    """The drop of the users, unless the gains are the user's own."""
    if any(one is not None for one in (settings.path_gains_db, settings.trace, settings.channel)):
        return None
    if settings.cell_radius_m is None or settings.cell_radius_m < settings.cell_min_distance_m:
        raise ValueError("several cells need a cell_radius_m of at least cell_min_distance_m, or gains of your own")
    min_distance = settings.cell_min_distance_m / settings.cell_radius_m
    return Hexagons(settings.n_cells, min_distance, settings.path_loss_exponent, settings.shadowing_db)
