"""Earliest deadline first, with relative rates and power loading."""

from typing import Any

import numpy as np

from ofdma_agents.base.agent import Situation
from ofdma_agents.links.oracle import Demand
from ofdma_agents.storage.tuned import constants_for
from ofdma_agents.tasks.scheduler import matched_users
from ofdma_agents.tasks.traffic.backlog import backlog_in
from ofdma_agents.tasks.traffic.rules import EarliestDeadlineFirst


class LoadedEDF(EarliestDeadlineFirst):
    """EDF, with a user's priority divided by (its rate over the whole band)^`rate_exponent`.

    So each user gets the subchannels that are good for it. Where the link lets the power vary, it then goes in steps to
    the most priority × bits that a backlog needs.
    """

    has_textbook_form = False

    def _constants(self) -> dict[str, Any]:
        return constants_for("loaded-edf", self._simulation.settings)

    def _schedule(self, situation: Situation, slots: Any) -> np.ndarray:
        backlog, budgets = backlog_in(situation), situation.even_split
        rates = self.oracle.rates(slots, budgets, backlog.total)
        whole_band = self._whole_band(rates)
        priorities = self._unless_hopeless(self.priorities(situation), backlog, whole_band)
        priorities = priorities / np.maximum(whole_band, 1e-9) ** self.constants["rate_exponent"]
        users = matched_users(self.oracle, rates, priorities, backlog.total, self._whole_packets)
        return self.oracle.load(slots, budgets, users, Demand(priorities, backlog.total, self._whole_packets))
