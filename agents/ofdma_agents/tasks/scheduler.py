"""A classic scheduler: the task's priority, on the CSI's estimate, through the link's rates."""

import abc
from typing import Any, ClassVar

import numpy as np

from ofdma_agents.base.agent import Situation
from ofdma_agents.csi.catalogue import tracking_of
from ofdma_agents.csi.listener import Listener
from ofdma_agents.links.catalogue import oracle_of
from ofdma_agents.links.matching import highest_bidders, match
from ofdma_agents.links.oracle import Oracle
from ofdma_gym.simulation.loop import Simulation


class Scheduler(Listener):
    """Gives each subchannel, at equal power, to the user with the highest priority × rate. Override `priorities`.

    It works on every link and under every kind of CSI. Where it hears acknowledgements, it runs on outer-loop link
    adaptation, whose offsets go round in the `state` of `predict`.
    """

    name: ClassVar[str] = ""  # by which a built-in rule's tuned constants are found

    @abc.abstractmethod
    def priorities(self, situation: Situation) -> np.ndarray:
        """(B, users), each at least 0. `situation.state` has the fields of B observations, by name."""

    def _prepare(self) -> None:
        self.oracle, self.tracking = oracle_of(self._simulation.link), tracking_of(self._simulation)
        self.oracle.is_textbook, tracker = self.is_textbook, self.tracking.tracker
        self.tracker = (
            tracker(self._simulation, **tracker.textbook) if self.is_textbook else self.tracking.tracker_for(self.name)
        )

    @classmethod
    def is_tuned(cls, simulation: Simulation) -> bool:
        has_tuned_estimate = oracle_of(simulation.link).has_tuned_rates or tracking_of(simulation).tracker.textbook
        return cls.has_tuned_constants or bool(has_tuned_estimate)

    def _allocate(self, situation: Situation, memory: np.ndarray) -> np.ndarray:
        return self._schedule(situation, self.oracle.slots_in(self.tracker.corrected(situation, memory)))

    def _schedule(self, situation: Situation, slots: Any) -> np.ndarray:
        """Packed allocations, for the link's slots as they are estimated."""
        priorities = np.asarray(self.priorities(situation), np.float64)
        shape = len(situation.available), self._simulation.task.n_users
        if priorities.shape != shape or not priorities.min() >= 0:
            raise ValueError(f"the priorities of {type(self).__name__} must be at least 0, and of shape {shape}")
        rates = self.oracle.rates(slots, situation.even_split, priorities)
        n_users = self.oracle.link.n_users  # of a cell, each of which matches its own
        by_cell = priorities.reshape(-1, n_users)
        users = highest_bidders(rates.reshape(len(by_cell), -1, n_users), by_cell)
        return self.oracle.serve(slots, situation.even_split, users.reshape(len(rates), -1))


class SolverScheduler(Scheduler):
    """The link's solver allocates, with the priorities as the users' weights."""

    @classmethod
    def is_tuned(cls, simulation: Simulation) -> bool:
        return cls.has_tuned_constants or bool(tracking_of(simulation).tracker.textbook)

    def _schedule(self, situation: Situation, slots: Any) -> np.ndarray:
        return self.oracle.allocate(slots, self.priorities(situation), situation.even_split)


class Filtered(Scheduler):
    """Put before a rule among a class's bases, this runs it on the Kalman filter of a kind of CSI that has one."""

    @classmethod
    def suits(cls, simulation: Simulation) -> bool:
        return tracking_of(simulation).kalman is not None

    def _prepare(self) -> None:
        super()._prepare()
        assert self.tracking.kalman
        self.tracker = self.tracking.kalman(self._simulation)


def matched(
    oracle: Oracle,
    slots: Any,
    budgets: np.ndarray,
    rates: np.ndarray,
    priorities: np.ndarray,
    backlog: np.ndarray,
    whole_packets: bool,
) -> np.ndarray:
    """Packed allocations for the `matched_users`, at equal power."""
    return oracle.serve(slots, budgets, matched_users(oracle, rates, priorities, backlog, whole_packets))


def matched_users(
    oracle: Oracle, rates: np.ndarray, priorities: np.ndarray, backlog: np.ndarray, whole_packets: bool
) -> np.ndarray:
    """(B, N). Each cell matches its own subchannels to its own users, as `match` does."""
    n_rows, n_users = len(rates) * oracle.link.n_cells, oracle.link.n_users
    by_cell = rates.reshape(n_rows, -1, n_users), priorities.reshape(n_rows, -1), backlog.reshape(n_rows, -1)
    return match(*by_cell, whole_packets).reshape(len(rates), -1)
