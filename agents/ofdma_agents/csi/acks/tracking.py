"""How a scheduler that hears only acknowledgements is scored, and who it is compared with."""

from typing import Any, ClassVar

import numpy as np

from ofdma_agents.base.agent import Agent
from ofdma_agents.base.tally import Meter, Ratio
from ofdma_agents.csi.acks.bayesian import ParticleDSRA, Thompson
from ofdma_agents.csi.acks.exploring import ExploringDSRA
from ofdma_agents.csi.acks.olla import OLLA, OuterLoop
from ofdma_agents.csi.tracking import Tracking
from ofdma_gym.kernels.model import SHARE, USER
from ofdma_gym.simulation.loop import Simulation


class CodewordMeter(Meter):
    """What became of the codewords."""

    def __init__(self, n_episodes: int) -> None:
        self._slots, self._sent, self._lost, self._delivered = np.zeros((4, n_episodes))

    def add(self, episodes: slice, simulation: Simulation, counted: np.ndarray) -> None:
        played = simulation.last_played
        assert played.decoded is not None
        sent = simulation.link.codeword_starts(played.parts[..., USER], played.parts[..., SHARE] > 0)
        delivered = (simulation.link.payloads(played.parts) * played.decoded).sum(axis=(1, 2))
        self._slots[episodes] += counted
        self._sent[episodes] += sent.sum(axis=(1, 2)) * counted
        self._lost[episodes] += (sent & ~played.decoded).sum(axis=(1, 2)) * counted
        self._delivered[episodes] += delivered / simulation.layout.n_subchannels * counted

    def metrics(self) -> dict[str, Ratio | float | None]:
        return {
            "block_error_rate": Ratio(self._lost, self._sent),
            "acknowledged_goodput": Ratio(self._delivered, self._slots),
        }


class AckTracking(Tracking):
    tracker = OuterLoop
    agents: ClassVar[dict[str, type[Agent]]] = {
        "olla": OLLA,
        "thompson": Thompson,
        "particle-dsra": ParticleDSRA,
        "exploring-dsra": ExploringDSRA,
    }
    baselines: ClassVar[tuple[str, ...]] = ("exploring-dsra", "particle-dsra", "thompson", "olla")
    heard = "ACKs and NAKs"
    deaf_note = "It ignores ACKs and NAKs, and is no genie: it knows the users' average gains, and pilots if any."

    def meters(self, n_episodes: int) -> list[Meter]:
        return [CodewordMeter(n_episodes)]

    def notes(self) -> list[str]:
        csi: Any = self.simulation.csi
        if not csi.genie_delay:
            return ["This channel need not be Markov, so scores are on the true channel, against perfect CSI's bound."]
        ago = "a slot" if csi.genie_delay == 1 else f"{csi.genie_delay} slots"
        return [f"The bound is a genie's, which knows every true channel of {ago} ago. {self.heard} tell far less."]
