"""Agents for the NR link that look no further than the slot. A task may replace them with its own."""

from typing import cast

import numpy as np

from ofdma_agents.base.agent import Allocator, Situation
from ofdma_agents.links.nr.estimates import BackedOff, GuessedDraws
from ofdma_gym.links.nr.link import NRLink


class MaxRate(Allocator):
    """Each group goes to the user with the highest weighted rate on it, by the estimate less a back-off."""

    has_textbook_form = has_tuned_constants = True

    def _prepare(self) -> None:
        link = cast(NRLink, self._simulation.link)
        self._estimate = BackedOff(link, **BackedOff.textbook if self.is_textbook else {})

    def _allocate(self, situation: Situation) -> np.ndarray:
        return self._estimate.at_highest_rates(situation.model)


class LocalSearch(Allocator):
    """The oracle's local search, on the belief as it is observed."""

    def _prepare(self) -> None:
        self._guess = GuessedDraws(cast(NRLink, self._simulation.link))

    def _allocate(self, situation: Situation) -> np.ndarray:
        return self._guess.allocate(situation.model, np.ones(1))
