"""CSRA proves the optimum of a slot, and DSRA nearly attains it with no sharing."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from ofdma_agents.base.agent import Agent, Situation
from ofdma_agents.links.matching import at_equal_power, even_rates
from ofdma_agents.links.oracle import Answer, Demand, Oracle
from ofdma_agents.links.paper.baselines import EqualPower, EstimateAsTruth, FixedPowerRandomUser
from ofdma_agents.links.paper.loading import with_loaded_power
from ofdma_agents.links.paper.solvers import CSRA, DSRA, ExactDSRA
from ofdma_agents.solvers.batches import one_slot, solve
from ofdma_agents.solvers.hindsight import stack
from ofdma_agents.solvers.kernels.entry import DISCRETE, SHARED
from ofdma_gym.kernels.model import EXPONENTIAL, Model
from ofdma_gym.kernels.slots import earnings
from ofdma_gym.slot import goodput_model


class PaperOracle(Oracle):
    agents: ClassVar[dict[str, type[Agent]]] = {
        "csra": CSRA,
        "dsra": DSRA,
        "exact-dsra": ExactDSRA,
        "equal-power": EqualPower,
        "estimate-as-truth": EstimateAsTruth,
        "fp-rus": FixedPowerRandomUser,
    }
    search_proves = True

    def prove(self, slots: Model, weights: np.ndarray | None = None) -> Answer:
        if weights is not None and slots.kind == EXPONENTIAL:
            raise ValueError(
                "the exponential utility has its weights inside it, so the oracle cannot scale it by others"
            )
        solved = solve(_weighted(slots, weights), self._budgets(slots), SHARED, self.threads)
        return Answer(solved.parts, earnings(slots, solved.parts), solved.bound)

    search = prove

    def stacked(self, slots: Sequence[Model], index: int) -> Model:
        return stack([one_slot(model, index) for model in slots])

    def slots_in(self, situation: Situation) -> Model:
        return situation.model

    def allocate(self, slots: Model, weights: np.ndarray | None, budgets: np.ndarray | None = None) -> np.ndarray:
        budgets = self._budgets(slots) if budgets is None else budgets
        return solve(_weighted(slots, weights), budgets, DISCRETE, self.threads).parts

    def rates(self, slots: Model, budgets: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        return even_rates(goodput_model(slots), budgets, wanted)

    def serve(self, slots: Model, budgets: np.ndarray, users: np.ndarray) -> np.ndarray:
        return at_equal_power(users, goodput_model(slots), budgets)

    def load(self, slots: Model, budgets: np.ndarray, users: np.ndarray, demand: Demand) -> np.ndarray:
        return with_loaded_power(users, goodput_model(slots), budgets, *demand)

    def references(self) -> list[str]:
        settings = self.link.settings
        exact = ["csra"] * settings.sharing + ["exact-dsra"] * (settings.task == "slot" and settings.csi == "pilots")
        has_estimates = settings.csi == "pilots" or settings.csi_delay > 0
        return [*exact, "dsra", "equal-power", *["estimate-as-truth"] * has_estimates, "fp-rus"]

    def _budgets(self, slots: Model) -> np.ndarray:
        return np.full(len(slots.mean), self.link.prior.power)


def _weighted(model: Model, weights: np.ndarray | None) -> Model:
    if weights is None:
        return model
    return model._replace(weights=np.ascontiguousarray(model.weights * weights[:, None, :, None]))
