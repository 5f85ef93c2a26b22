"""The classic schedulers. Each gives subchannels to the highest priority × rate, and differs only in the priority."""

import abc
from typing import Any

import numpy as np

from ofdma_agents.base.agent import Situation
from ofdma_agents.links.matching import IDLE
from ofdma_agents.tasks.scheduler import Scheduler, SolverScheduler, matched
from ofdma_agents.tasks.traffic.backlog import Backlog, backlog_in
from ofdma_agents.tasks.traffic.tuned import tuned_constants

_FIRST_SERVICE = 0.1  # stands in for the mean service of a user that has had none: a tenth of a weak subchannel
_LAST_RESORT = 1e-30  # the priority of a hopeless packet, against its usual one
_TINY = 1e-9  # bits, in place of those of an empty queue


class Rule(Scheduler):
    """A priority is (the rule's own urgency)^`exponent` × (the value of the user's bits)^`value_exponent`.

    Where only whole packets pay, one that needs more than `patience` times the whole band until its deadline is served
    only by subchannels that nobody else wants.
    """

    has_textbook_form = has_tuned_constants = True  # the textbook's exponents are 1, and it gives up on no packet

    def _prepare(self) -> None:
        super()._prepare()
        self._whole_packets = self._simulation.task.keywords.pay_for == "packets"
        self.constants = self._constants()

    def _constants(self) -> dict[str, Any]:
        if self.is_textbook:
            return {"patience": np.inf}
        own = tuned_constants(self.name, self._simulation)
        return own | self.tracking.tuned(self.name) if self._whole_packets else own

    def priorities(self, situation: Situation) -> np.ndarray:
        backlog, constants = backlog_in(situation), self.constants
        return self._urgency(backlog) ** constants.get("exponent", 1) * backlog.value ** constants.get(
            "value_exponent", 1
        )

    def _schedule(self, situation: Situation, slots: Any) -> np.ndarray:
        return self._matched(situation, slots, backlog_in(situation).total)

    def _matched(self, situation: Situation, slots: Any, wanted: np.ndarray) -> np.ndarray:
        """Packed allocations, in which a user gets subchannels until their rates cover what is `wanted` for it."""
        backlog, priorities = backlog_in(situation), self.priorities(situation)
        rates = self.oracle.rates(slots, situation.even_split, backlog.total)
        priorities = self._unless_hopeless(priorities, backlog, self._whole_band(rates))
        return matched(self.oracle, slots, situation.even_split, rates, priorities, wanted, self._whole_packets)

    def _whole_band(self, rates: np.ndarray) -> np.ndarray:
        """(B, users) each one's rate on all its cell's subchannels."""
        by_cell = rates.reshape(len(rates), self._layout.n_cells, -1, self._layout.n_users)
        return by_cell.sum(axis=2).reshape(len(rates), -1)

    def _unless_hopeless(self, priorities: np.ndarray, backlog: Backlog, whole_band: np.ndarray) -> np.ndarray:
        if not self._whole_packets:
            return priorities
        is_hopeless = backlog.head_bits / self.constants["patience"] > backlog.head_slots * whole_band
        return np.where(is_hopeless, _LAST_RESORT * priorities, priorities)

    @abc.abstractmethod
    def _urgency(self, backlog: Backlog) -> np.ndarray:
        """(B, K)."""


class MaxRate(Rule):
    """The most value now."""

    name = "max-rate"

    def _urgency(self, backlog: Backlog) -> np.ndarray:
        return np.ones_like(backlog.total)


class EarliestDeadlineFirst(Rule):
    """1 ÷ the oldest packet's time left. A high exponent makes it strict, and a lower one lets the channel count."""

    name = "edf"

    def _urgency(self, backlog: Backlog) -> np.ndarray:
        return 1 / backlog.head_slots


class LargestWeightedDelayFirst(Rule):
    """M-LWDF: the oldest packet's delay ÷ its deadline ÷ the user's mean service."""

    name = "m-lwdf"

    def _urgency(self, backlog: Backlog) -> np.ndarray:
        return backlog.head_delay / backlog.lifetime / (backlog.served + _FIRST_SERVICE)


class MaxWeight(Rule):
    """The length of the queue."""

    name = "max-weight"

    def _urgency(self, backlog: Backlog) -> np.ndarray:
        return backlog.total


class ShortestRemainingFirst(Rule):
    """SRPT: 1 ÷ the bits that are left of the oldest packet. Times the rate, that is 1 ÷ the time to finish it."""

    name = "srpt"

    def _urgency(self, backlog: Backlog) -> np.ndarray:
        return 1 / np.maximum(backlog.head_bits, _TINY)


class ProportionalFair(Rule):
    """1 ÷ the user's mean service."""

    name = "proportional-fair"

    def _urgency(self, backlog: Backlog) -> np.ndarray:
        return 1 / (backlog.served + _FIRST_SERVICE)


RULES = {rule.name: rule for rule in Rule.__subclasses__()}


class EqualPower(Scheduler):
    """An even share of the power on each subchannel, to the most valuable rate of a user that has anything to send."""

    def priorities(self, situation: Situation) -> np.ndarray:
        backlog = backlog_in(situation)
        return backlog.value * (backlog.total > 0)


class RoundRobin(EqualPower):
    """The users that have anything to send take turns on each subchannel, whatever their channels and deadlines."""

    name = "round-robin"

    def _schedule(self, situation: Situation, slots: Any) -> np.ndarray:
        n_envs, layout = len(situation.available), self._layout
        is_waiting = (backlog_in(situation).total > 0).reshape(n_envs, layout.n_cells, layout.n_users)
        count = is_waiting.sum(axis=2, keepdims=True)
        turns = situation.slots_left.astype(np.int64)[:, None, None] + np.arange(layout.n_subchannels // layout.n_cells)
        users = np.take_along_axis(np.argsort(~is_waiting, axis=2, kind="stable"), turns % np.maximum(count, 1), axis=2)
        return self.oracle.serve(slots, situation.even_split, np.where(count > 0, users, IDLE).reshape(n_envs, -1))


class DSRA(SolverScheduler, EqualPower):
    """DSRA among the users that have anything to send."""
