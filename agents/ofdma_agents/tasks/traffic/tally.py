"""What operators report of a scheduler: packets on time, delay, throughput and satisfied users."""

from typing import NamedTuple, cast

import numpy as np

from ofdma_agents.base.tally import Meter, Ratio
from ofdma_gym.simulation.loop import Simulation
from ofdma_gym.tasks.traffic.queues import DROPPED
from ofdma_gym.tasks.traffic.task import TrafficTask

SATISFIED = 0.99  # a user is satisfied if at least this share of its packets are on time, as in 3GPP's XR studies


class _Settled(NamedTuple):
    """The packets of one episode that were sent in full, or dropped."""

    user: np.ndarray
    delay: np.ndarray  # in slots, or 0 for one that was dropped


class TrafficMeter(Meter):
    def __init__(self, n_episodes: int, task: TrafficTask) -> None:
        self._names, self._class_of = [one.name for one in task.classes], task.class_of
        self._slot_ms = task.settings.slot_ms
        self._paid_bits, self._slots = np.zeros((n_episodes, task.n_users)), np.zeros(n_episodes)
        self._settled: dict[int, _Settled] = {}

    def add(self, episodes: slice, simulation: Simulation, counted: np.ndarray) -> None:
        task = cast(TrafficTask, simulation.task)
        self._paid_bits[episodes] += task.paid_bits * counted[:, None]
        self._slots[episodes] += counted
        if simulation.is_over:
            for index in range(task.n_envs):
                self._settled[episodes.start + index] = _settled_packets(task, index)

    def metrics(self) -> dict[str, Ratio | float | None]:
        """Over all users, and then for each class if there are several, as in `on_time[voice]`."""
        metrics = self._metrics_of(np.ones(len(self._class_of), bool))
        if len(self._names) > 1:
            for index, name in enumerate(self._names):
                own = self._metrics_of(self._class_of == index)
                metrics |= {f"{metric}[{name}]": value for metric, value in own.items()}
        return metrics

    def _metrics_of(self, is_member: np.ndarray) -> dict[str, Ratio | float | None]:
        settled, on_time = np.zeros((2, *self._paid_bits.shape))
        delays = [np.empty(0)]
        for episode, (user, delay) in self._settled.items():
            settled[episode] = np.bincount(user, minlength=len(is_member)) * is_member
            on_time[episode] = np.bincount(user[delay > 0], minlength=len(is_member)) * is_member
            delays.append(delay[(delay > 0) & is_member[user]] * self._slot_ms)
        ms = np.concatenate(delays)
        median, tail = np.quantile(ms, [0.5, 0.99], method="inverted_cdf").tolist() if len(ms) else (None, None)
        is_satisfied = (settled > 0) & (on_time >= SATISFIED * settled)
        return {
            "on_time": Ratio(on_time.sum(axis=1), settled.sum(axis=1)),
            "median_delay_ms": median,
            "p99_delay_ms": tail,
            "throughput_mbps": Ratio(self._paid_bits @ is_member / 1e3, self._slots * self._slot_ms),
            "satisfied_users": Ratio(is_satisfied.sum(axis=1), (settled > 0).sum(axis=1)),
        }


def _settled_packets(task: TrafficTask, index: int) -> _Settled:
    starts = task.script.starts[index * task.n_users : (index + 1) * task.n_users + 1]
    user, own = np.arange(task.n_users).repeat(np.diff(starts)), slice(starts[0], starts[-1])
    fate = task.queues.fate[own]
    is_settled = (fate >= 0) | (fate == DROPPED)
    return _Settled(user[is_settled], np.where(fate >= 0, fate - task.script.slot[own] + 1, 0)[is_settled])
