"""One episode as a bound sees it: all its slots and all its packets."""

from typing import Any, NamedTuple

import numpy as np

from ofdma_agents.links.oracle import Oracle
from ofdma_gym.tasks.traffic.queues import Packets, Rules, advance, open_queues
from ofdma_gym.tasks.traffic.task import TrafficTask

ROUNDING = 1e-12  # added to a bound, relative to the worth of all packets


class Episode(NamedTuple):
    """T slots and J packets. Bits are counted in subchannel-slots at one bit a channel use, as goodput is."""

    oracle: Oracle
    slots: Any  # as one batch
    shape: tuple[int, int]  # (T, K)
    rules: Rules
    user: np.ndarray  # (J,) ascending
    slot: np.ndarray  # (J,) of arrival, ascending for each user
    size: np.ndarray  # (J,)
    n_draws: int = 1  # `slots` may hold several draws of the T slots, one after another. A slot offers their mean.

    @property
    def end(self) -> np.ndarray:
        """(J,) the slot after each packet's last."""
        return np.minimum(self.slot + self.rules.lifetime[self.user], self.shape[0])

    @property
    def worth(self) -> np.ndarray:
        """(J,) what each packet pays in full."""
        return self.size * self.rules.value[self.user]

    @property
    def offered(self) -> float:
        """What all the packets pay, rounded up."""
        return float(self.worth.sum()) * (1 + ROUNDING)

    def only(self, kept: np.ndarray) -> "Episode":
        """The episode with just the packets where `kept` is true."""
        return self._replace(user=self.user[kept], slot=self.slot[kept], size=self.size[kept])

    def earnings(self, service: np.ndarray) -> float:
        """What the environment's own queues pay for this (T, K) goodput."""
        starts = np.searchsorted(self.user, np.arange(self.shape[1] + 1))
        packets = Packets(starts, self.slot, self.size)
        queues = open_queues(packets, self.rules)
        paid = sum(advance(packets, self.rules, queues, now, row) for now, row in enumerate(service))
        return float(np.dot(paid, self.rules.value))


class Proof(NamedTuple):
    """In an episode's own units: bits × value."""

    upper: float  # no policy earns more
    plan: float  # a plan earns this by splitting slots in time, which the env cannot, so the best policy may earn less
    service: np.ndarray  # (T, K) that plan's goodput


def episode_of(oracle: Oracle, slots: Any, n_slots: int, task: TrafficTask, script: Packets, index: int) -> Episode:
    """Environment `index` of a batch, up to the last of these slots. A packet too large for the buffer is left out."""
    n_users, rules, unit_bits = task.n_users, task.rules, task.unit_bits
    starts = script.starts[index * n_users : (index + 1) * n_users + 1]
    user, own = np.arange(n_users).repeat(np.diff(starts)), slice(starts[0], starts[-1])
    in_units = rules._replace(buffer_bits=rules.buffer_bits / unit_bits)
    everything = Episode(
        oracle, slots, (n_slots, n_users), in_units, user, script.slot[own], script.bits[own] / unit_bits
    )
    return everything.only((script.slot[own] < n_slots) & (script.bits[own] <= rules.buffer_bits))
