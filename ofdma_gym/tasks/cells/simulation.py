"""A batch of episodes with several cells. To the rest of the code, C cells of N subchannels look like C × N."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from ofdma_gym.cell_slot import CellSlot, Network, check_utility, refuse_sharing
from ofdma_gym.kernels.model import MCS, POWER, SHARE, USER, Model
from ofdma_gym.kernels.outcomes import values_and_returns
from ofdma_gym.kernels.slots import NATS_PER_UNIT, OBSERVATION_LIMIT
from ofdma_gym.limits import MAX_BATCH_CELLS, MAX_SUBCHANNELS, check_options
from ofdma_gym.radio.fading import Fading
from ofdma_gym.simulation import parts as building
from ofdma_gym.simulation.actions import Actions
from ofdma_gym.simulation.batch import Played, Simulation
from ofdma_gym.simulation.credit import Credit
from ofdma_gym.simulation.observations import Layout
from ofdma_gym.slot import goodput_model
from ofdma_gym.tasks.cells.hexagons import Hexagons


class CellActions(Actions):
    """A power level ℓ asks for ℓ² of the cell's budget. A cell that asks for more than it has is scaled down."""

    def __init__(self, layout: Layout, mode: str) -> None:
        super().__init__(layout, mode)
        self._n_cells = layout.field_shapes["interference"][2]

    def decode(self, entries: np.ndarray, available: np.ndarray, slots_left: int) -> np.ndarray:
        parts = super().decode(entries, available, slots_left)
        asked = (entries[:, -parts.shape[1] :].clip(-1, 1) / 2 + 0.5).reshape(len(parts), self._n_cells, -1) ** 2
        powers = asked / np.maximum(asked.sum(axis=2, keepdims=True) * (1 + 1e-12), 1)
        parts[:, :, 0, POWER] = powers.reshape(len(parts), -1) * available[:, None]
        return parts

    def spending(self, parts: np.ndarray) -> np.ndarray:
        return (parts[..., SHARE] * parts[..., POWER]).reshape(len(parts), self._n_cells, -1).sum(axis=2).max(axis=1)

    def encode(self, parts: np.ndarray, available: np.ndarray, slots_left: np.ndarray) -> np.ndarray:
        refuse_sharing(parts)
        used = (parts * parts[..., SHARE, None].round()).sum(axis=2)
        level = np.sqrt(np.minimum(used[..., POWER] / available[:, None], 1))
        levels = (used[..., USER] + 0.5) / self._layout.n_users, (used[..., MCS] + 0.5) / self._layout.n_mcs, level
        return self.from_box(2 * np.concatenate(levels, axis=1) - 1)


class CellSimulation(Simulation):
    """The fading and the estimator treat each of the C × K × C links as a user of their own.

    Attributes:
        network: this slot's beliefs. It is also the task's script, since the bound is computed from it.
        hexagons: the drop of the users, unless the gains are the user's own.
    """

    actions_class = CellActions

    def _make_fading(self, n_mcs: int) -> tuple[Fading, tuple[int, int], int]:
        settings = self.settings
        self.n_cells = n_cells = settings.task_keywords.n_cells
        if settings.sharing:
            raise ValueError("with several cells no subchannel is shared in time, so sharing must be False")
        links = dataclasses.replace(settings, n_users=n_cells * settings.n_users * n_cells)
        source = building.make_source(links, 1)
        n_subchannels, n_links = source.shape if source else (settings.n_subchannels, links.n_users)
        if n_links % n_cells**2:
            raise ValueError(
                f"the trace has {n_links} users, and with n_cells={n_cells} it needs cells × users × cells: the gain "
                "to each user from each base station, as in trace_axes='slots,subchannels,users,users,users'"
            )
        if n_cells * n_subchannels > MAX_SUBCHANNELS:
            raise ValueError(f"cells × subchannels is past the limit of {MAX_SUBCHANNELS:,}")
        check_options(n_subchannels, n_links, n_mcs)
        self.hexagons = None if source or settings.path_gains_db is not None else self._hexagons()
        self._links_shape = n_subchannels, n_cells, n_links // n_cells**2, n_cells
        if settings.path_gains_db is not None and np.shape(settings.path_gains_db) == self._links_shape[1:]:
            links = dataclasses.replace(links, path_gains_db=np.ravel(settings.path_gains_db))
        fading = building.make_fading(links, source, self.hexagons)
        return fading, (n_cells * n_subchannels, n_links // n_cells**2), n_subchannels

    def _hexagons(self) -> Hexagons:
        settings = self.settings
        if settings.cell_radius_m is None or settings.cell_radius_m < settings.cell_min_distance_m:
            raise ValueError("several cells need a cell_radius_m of at least cell_min_distance_m, or gains of your own")
        min_distance = settings.cell_min_distance_m / settings.cell_radius_m
        return Hexagons(self.n_cells, min_distance, settings.path_loss_exponent, settings.shadowing_db)

    def _prior_variance(self) -> np.ndarray:
        return np.ones((1, 1))

    def _variance_rows(self, n_subchannels: int) -> int:
        return n_subchannels

    def _check_parts(self) -> None:
        check_utility(self.prior._model)
        if self._estimator.listens:
            raise ValueError("with several cells an estimator sees every link, and is not told what was played")

    @property
    def cells_per_env(self) -> int:
        return super().cells_per_env * self.n_cells

    def _check_size(self) -> None:
        if self.n_envs * self.cells_per_env > MAX_BATCH_CELLS:
            raise ValueError(
                f"num_envs × subchannels × links is past the limit of {MAX_BATCH_CELLS:,} numbers in a batch"
            )

    def _estimate(self) -> None:
        mean, variance = self._estimator.estimate()
        shape = (len(mean), *self._links_shape)
        self._links = mean.reshape(shape), np.broadcast_to(variance, mean.shape).reshape(shape)
        self.network = Network.of_links(self.prior._model, *self._links)
        self._model, self.task.script = self.network.own, self.network

    def true_network(self, channel: np.ndarray) -> Network:
        gains = self.fading.true_gain(channel)
        return Network.of_links(self.prior._model, gains.reshape(len(gains), *self._links_shape), np.zeros(()))

    def scored_for(self, parts: np.ndarray) -> Model:
        return self.network.interfered(self.network.powers_in(parts))

    def truth_for(self, channel: np.ndarray, parts: np.ndarray) -> Model:
        network = self.true_network(channel)
        return network.interfered(network.powers_in(parts))

    def slot(self, index: int) -> Any:
        self.require_episode()
        mean, variance = self._links
        return CellSlot(mean[index], variance[index], self.task.power, self.prior.mcs, self.prior.utility)

    def _state(self) -> dict[str, np.ndarray]:
        at_even_power = self.even_power * self.network.cross
        fields = {"interference": at_even_power, "total_interference": at_even_power.sum(axis=4)}
        return {name: np.minimum(np.log1p(one) / NATS_PER_UNIT, OBSERVATION_LIMIT) for name, one in fields.items()}

    def goodput_by_user(self, played: Played) -> np.ndarray:
        values, _ = values_and_returns(goodput_model(played.model), played.parts)
        is_served = played.parts[:, :, 0, USER, None] == np.arange(self.layout.n_users)
        by_cell = (values[..., :1] * is_served).reshape(len(values), self.n_cells, -1, self.layout.n_users)
        return by_cell.sum(axis=2).reshape(len(values), -1) / self.layout.n_subchannels

    def _info_sources(self) -> dict[str, Callable[[Played], np.ndarray]]:
        return super()._info_sources() | {"cell_reward": self.cell_rewards}

    def cell_rewards(self, played: Played) -> np.ndarray:
        """(B, C) each cell's own utility per subchannel, in the reward mode. Their mean is the team's reward."""
        model, parts = played.model, played.parts
        if self.settings.reward == "realized":
            model = self.truth_for(played.channel, parts)
        values, _ = values_and_returns(model, parts)
        if self.settings.reward == "ack":
            assert played.decoded is not None
            users, schemes = (parts[..., field].astype(np.int64) for field in (USER, MCS))
            shape = self.layout.n_subchannels, self.layout.n_users, self.layout.n_mcs
            worth = np.broadcast_to(model.weights[0] * self.prior.mcs.rate, shape)
            values = worth[np.arange(shape[0])[:, None], users, schemes] * played.decoded
        return values.sum(axis=2).reshape(len(parts), self.n_cells, -1).mean(axis=2)

    def credit(self) -> Credit:
        """A user and an MCS affect only their own cell. A power also harms the others."""
        played = self.last_played
        network, powers = played.script, played.script.powers_in(played.parts)
        values, returns = (one[..., 0].reshape(powers.shape) for one in values_and_returns(played.model, played.parts))
        users = played.parts[:, :, 0, USER].astype(np.int64).reshape(*powers.shape, 1, 1)
        heard = np.take_along_axis(network.cross, users, axis=3)[:, :, :, 0] * powers.mT[:, None]  # (B, C, N, C)
        harm = np.einsum("bcn,bcnj->bjn", returns / (1 + heard.sum(axis=3)), heard)
        return Credit(values.reshape(len(powers), -1), (returns - harm).reshape(len(powers), -1))
