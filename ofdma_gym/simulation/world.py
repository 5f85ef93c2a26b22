"""A link, a kind of CSI and a task, put together for one set of keywords."""

import copy
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ofdma_gym import checks
from ofdma_gym.kernels.model import CAPACITY
from ofdma_gym.limits import MAX_BATCH_CELLS, MAX_OPTIONS
from ofdma_gym.simulation.action_format import ActionFormat
from ofdma_gym.simulation.csi import CSI
from ofdma_gym.simulation.link import Link
from ofdma_gym.simulation.observations import ALL_USERS, Axes, Layout, ObservationBox, Observer, checked_fields
from ofdma_gym.simulation.played import Played
from ofdma_gym.simulation.settings import Settings
from ofdma_gym.simulation.task import Task


class World(NamedTuple):
    settings: Settings
    link: Link
    csi: CSI
    task: Task
    layout: Layout
    actions: ActionFormat
    observer: Observer

    @classmethod
    def of(cls, name: str, link: Link, csi: CSI, task: Task) -> "World":
        """`name` is what messages call this combination."""
        settings, prior = link.settings, link.prior.model
        if task.chooses_spending and link.why_fixed_spending:
            raise ValueError(f"the {settings.task} task spends from one store of energy, and {link.why_fixed_spending}")
        if csi.is_sequential:
            task.is_sequential = True
        task.connect_to(link, csi)
        sizes = link.n_subchannels, link.n_users, len(link.prior.mcs), link.variance_rows(csi.is_flat)
        fields = (*_fields(link, csi, task).items(),)
        layout = Layout(*sizes, name, settings.horizon, settings.sharing, fields, task.chooses_spending, link.n_cells)
        weights = np.broadcast_to(prior.weights.mean(axis=(0, 1, 3)), link.n_users)
        observer = Observer(layout, link.even_power, weights / max(weights.max(), 1e-300))
        world = cls(settings, link, csi, task, layout, link.actions(layout, settings.action_mode), observer)
        if world.draws_decoding and prior.kind >= CAPACITY:
            asker = "reward='ack'" if settings.reward == "ack" else "a task or a kind of CSI that sees decoding"
            raise ValueError(f"{asker} needs a utility of goodput: a capacity has no codewords to acknowledge")
        for entry in settings.info:
            checks.choice("info entry", entry, world.info_sources())
        return world

    @property
    def draws_decoding(self) -> bool:
        return self.settings.reward == "ack" or self.task.sees_decoding or self.csi.listens

    def observation_space(self) -> ObservationBox:
        return ObservationBox(self.layout, self.link.prior.model, self.actions.rows)

    def info_sources(self) -> dict[str, Callable[[Played], np.ndarray]]:
        return self.link.extra_info() | self.csi.extra_info() | self.task.extra_info()

    def copied(self) -> "World":
        """One that plays episodes of its own. No file is read and no prior is learned again."""
        shared = self.settings, self.link.prior, self.link.streams
        link, csi, task = copy.deepcopy((self.link, self.csi, self.task), {id(one): one for one in shared})
        return self._replace(link=link, csi=csi, task=task)

    @property
    def numbers_kept(self) -> int:
        """About how many each environment keeps."""
        link = self.link
        return link.n_subchannels * (link.n_users * link.n_cells + 4) + self.csi.numbers_kept()

    def check_size(self, n_envs: int) -> None:
        layout = self.layout
        if n_envs * self.numbers_kept > MAX_BATCH_CELLS:
            raise ValueError(
                f"num_envs={n_envs}, each of {layout.n_subchannels} subchannels × {layout.n_users} users with "
                f"csi_delay={self.settings.csi_delay} and any feedback in transit, is past the limit of "
                f"{MAX_BATCH_CELLS:,} numbers in a batch"
            )
        n_options = layout.horizon * layout.n_subchannels * layout.n_users * layout.n_mcs
        if self.task.is_sequential and n_options > MAX_OPTIONS:
            raise ValueError(f"horizon × subchannels × users × MCSs is past the limit of {MAX_OPTIONS:,}")


def _fields(link: Link, csi: CSI, task: Task) -> dict[str, Axes]:
    given = link.fields() | csi.fields()
    own = checked_fields(task.settings.task, task.fields(), given)
    if link.n_cells > 1:
        own = {name: tuple(ALL_USERS if axis == "users" else axis for axis in axes) for name, axes in own.items()}
    return ({"time_left": ()} if task.is_sequential else {}) | given | own
