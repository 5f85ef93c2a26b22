"""Earliest deadline first, on a filter's belief in place of a corrected estimate."""

from typing import Any

import numpy as np

from ofdma_agents.base.agent import Situation
from ofdma_agents.tasks.scheduler import Filtered
from ofdma_agents.tasks.traffic.backlog import backlog_in
from ofdma_agents.tasks.traffic.rules import EarliestDeadlineFirst


class KalmanEDF(Filtered, EarliestDeadlineFirst):
    """Each user gets subchannels until `trust` × their rates cover its backlog.

    It then sends with the MCS that delivers the most of that backlog on average, so spare room makes a block safer.
    """

    has_textbook_form = False

    def _constants(self) -> dict[str, Any]:
        tuned = self.tracking.tuned("kalman")
        return tuned if self._whole_packets else super()._constants() | {"trust": tuned["trust"]}

    def _schedule(self, situation: Situation, slots: Any) -> np.ndarray:
        backlog = backlog_in(situation).total
        parts = self._matched(situation, slots, backlog / self.constants["trust"])
        return self.oracle.fitted(slots, parts, backlog)
