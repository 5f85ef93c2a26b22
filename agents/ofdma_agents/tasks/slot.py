"""The paper's problem: CSRA bounds each slot."""

from collections.abc import Sequence
from typing import Any, ClassVar

from ofdma_agents.batches import slot_bounds
from ofdma_agents.scoring.task import Bounds, Scoring
from ofdma_gym.kernels.model import Model


class SlotScoring(Scoring):
    bounds_each_slot = True
    policies: ClassVar[dict[str, str]] = {
        "priced": "ofdma_agents.sb3.priced:PricedPolicy",
        "generalist": "ofdma_agents.sb3.generalist:GeneralistPolicy",
    }

    @property
    def has_bound(self) -> bool:
        return not self.simulation.changes_beliefs

    def bounds(self, slots: Sequence[Model], script: Any) -> Bounds:
        (model,) = slots
        return Bounds(slot_bounds(model, self.simulation.prior.power, self.threads))

    def oracles(self) -> list[str]:
        *sharing, dsra = super().oracles()
        return [*sharing, "exact-dsra", dsra]


SCORING = SlotScoring
