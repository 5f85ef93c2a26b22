"""CSRA under the genie's belief bounds every policy on every slot."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from ofdma_agents._baselines import EqualPower
from ofdma_agents._oracles import DSRA
from ofdma_agents.agent import Agent
from ofdma_agents.batches import slot_bounds
from ofdma_agents.scoring.tally import Ratio, Tally
from ofdma_agents.scoring.task import Bounds, Scoring
from ofdma_agents.tasks.feedback.bayesian import ParticleDSRA, Thompson
from ofdma_agents.tasks.feedback.olla import OLLA
from ofdma_gym.kernels.model import SHARE, Model
from ofdma_gym.kernels.outcomes import acknowledged
from ofdma_gym.simulation.batch import Simulation
from ofdma_gym.slot import goodput_model

_HEARS_NOTHING = "It ignores ACKs and NAKs, and is no genie: it knows the users' average gains, and pilots if any."


class DeafDSRA(DSRA):
    note = _HEARS_NOTHING


class DeafEqualPower(EqualPower):
    note = _HEARS_NOTHING


class FeedbackTally(Tally):
    """Adds what became of the codewords."""

    def __init__(self, n_episodes: int, n_users: int) -> None:
        super().__init__(n_episodes, n_users)
        self._slots, self._sent, self._lost, self._delivered = np.zeros((4, n_episodes))

    def add(self, episodes: slice, simulation: Simulation, counted: np.ndarray) -> None:
        super().add(episodes, simulation, counted)
        played = simulation.last_played
        assert played.decoded is not None
        sent = played.parts[..., SHARE] > 0
        delivered = acknowledged(goodput_model(played.model), played.parts, played.decoded).sum(axis=1)
        self._slots[episodes] += counted
        self._sent[episodes] += sent.sum(axis=(1, 2)) * counted
        self._lost[episodes] += (sent & ~played.decoded).sum(axis=(1, 2)) * counted
        self._delivered[episodes] += delivered / simulation.layout.n_subchannels * counted

    def figures(self) -> dict[str, Ratio | float | None]:
        return {
            "block_error_rate": Ratio(self._lost, self._sent),
            "acknowledged_goodput": Ratio(self._delivered, self._slots),
        }


class FeedbackScoring(Scoring):
    agents: ClassVar[dict[str, type[Agent]]] = {
        "olla": OLLA,
        "thompson": Thompson,
        "particle-dsra": ParticleDSRA,
        "dsra": DeafDSRA,
        "equal-power": DeafEqualPower,
    }
    baselines = ("particle-dsra", "thompson", "olla")
    policies: ClassVar[dict[str, str]] = {"memory": "ofdma_agents.sb3.acknowledgements:FeedbackPolicy"}
    bounds_each_slot = True

    @property
    def has_bound(self) -> bool:
        return True  # actions change what the agent knows, but not what the genie does

    def bounds(self, slots: Sequence[Model], script: Any) -> Bounds:
        (genies_belief,) = slots
        return Bounds(slot_bounds(genies_belief, self.simulation.prior.power, self.threads))

    def standard_agents(self) -> list[str]:
        has_estimates = self.simulation.settings.csi_delay > 0
        return [name for name in super().standard_agents() if has_estimates or name != "estimate-as-truth"]

    def new_tally(self, n_episodes: int) -> Tally:
        return FeedbackTally(n_episodes, self.simulation.layout.n_users)

    def notes(self) -> list[str]:
        delay = self.simulation.settings.task_keywords.feedback_delay
        ago = "a slot" if delay == 1 else f"{delay} slots"
        return [f"The bound is a genie's, which knows every true channel of {ago} ago. ACKs and NAKs tell far less."]
