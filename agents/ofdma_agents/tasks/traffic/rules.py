"""The classic schedulers. Each gives subchannels to the highest priority × rate, and differs only in the priority."""

import abc
from typing import ClassVar

import numpy as np

from ofdma_agents.agent import Allocator, Situation
from ofdma_agents.batches import solve
from ofdma_agents.solvers.kernels.entry import DISCRETE, EQUAL_POWER
from ofdma_agents.tasks.traffic.backlog import Backlog, backlog_in
from ofdma_agents.tasks.traffic.matching import at_equal_power, even_rates, match
from ofdma_agents.tasks.traffic.tuned import tuned_constants
from ofdma_gym.kernels.model import Model

_FIRST_SERVICE = 0.1  # stands in for the mean service of a user that has had none: a tenth of a weak subchannel
_LAST_RESORT = 1e-30  # the priority of a hopeless packet, against its usual one
_TINY = 1e-9  # bits, in place of those of an empty queue


class Rule(Allocator):
    """A priority is (the rule's own urgency)^`exponent` × (the value of the user's bits)^`value_exponent`.

    Where only whole packets pay, one that needs more than `patience` times the whole band until its deadline is served
    only by subchannels that nobody else wants.
    """

    name: ClassVar[str]

    def _prepare(self) -> None:
        self.constants = tuned_constants(self.name, self._simulation)
        self._whole_packets = self._simulation.task.keywords.pay_for == "packets"

    def _allocate(self, situation: Situation) -> np.ndarray:
        backlog = backlog_in(situation)
        rates = even_rates(situation.model, situation.even_split, backlog.total)
        priority = self._urgency(backlog) ** self.constants.get("exponent", 1)
        priority *= backlog.value ** self.constants.get("value_exponent", 1)
        if self._whole_packets:
            is_hopeless = backlog.head_bits / self.constants["patience"] > backlog.head_slots * rates.sum(axis=1)
            priority = np.where(is_hopeless, _LAST_RESORT * priority, priority)
        users = match(rates, priority, backlog.total, self._whole_packets)
        return at_equal_power(users, situation.model, situation.even_split)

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


def _without_empty_queues(situation: Situation) -> Model:
    """The slots, with each user weighted by the value of its bits, or by 0 if it has none."""
    backlog = backlog_in(situation)
    return situation.model._replace(weights=(backlog.value * (backlog.total > 0))[:, None, :, None].copy())


class EqualPower(Allocator):
    """P/N on each subchannel, to the best user that has anything to send."""

    def _allocate(self, situation: Situation) -> np.ndarray:
        return solve(_without_empty_queues(situation), situation.even_split, EQUAL_POWER).parts


class DSRA(Allocator):
    """DSRA among the users that have anything to send."""

    def _allocate(self, situation: Situation) -> np.ndarray:
        return solve(_without_empty_queues(situation), situation.even_split, DISCRETE).parts
