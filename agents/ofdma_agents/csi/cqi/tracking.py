"""How a scheduler that has CQI reports is scored, and who it is compared with."""

from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from ofdma_agents.base.agent import Agent, Situation
from ofdma_agents.base.tally import Meter, Ratio
from ofdma_agents.csi.acks.olla import OLLA, OuterLoop
from ofdma_agents.csi.acks.tracking import AckTracking
from ofdma_agents.csi.cqi.kalman import KalmanTracker
from ofdma_agents.csi.listener import Listener
from ofdma_agents.csi.tracking import Tracker
from ofdma_agents.links.catalogue import oracle_of
from ofdma_agents.storage.tuned import tuned_cases
from ofdma_gym.kernels.model import SHARE, USER
from ofdma_gym.simulation.loop import Simulation

TUNED_FILE = Path(__file__).with_name("tuned.toml")  # python -m ofdma_experiments.tuning cqi writes it
OLLA_SETTINGS = ("step_db", "target", "start_db")


class FirstTransmissionMeter(Meter):
    """What became of the blocks that held no bit which had been lost before. Without queues, that is all of them."""

    def __init__(self, n_episodes: int) -> None:
        self._sent, self._lost = np.zeros((2, n_episodes))

    def add(self, episodes: slice, simulation: Simulation, counted: np.ndarray) -> None:
        played, resent = simulation.last_played, simulation.task.resent
        assert played.decoded is not None
        users = played.parts[..., USER].astype(np.int64)
        is_first = simulation.link.codeword_starts(users, played.parts[..., SHARE] > 0)
        if resent is not None:
            is_first = is_first & ~resent[np.arange(len(users))[:, None, None], users]
        self._sent[episodes] += is_first.sum(axis=(1, 2)) * counted
        self._lost[episodes] += (is_first & ~played.decoded).sum(axis=(1, 2)) * counted

    def metrics(self) -> dict[str, Ratio | float | None]:
        return {"first_transmission_error_rate": Ratio(self._lost, self._sent)}


class ReportedOLLA(OLLA):
    """OLLA on the reported SINRs. A setting that is left out takes the value that was tuned for those."""

    def _prepare(self) -> None:
        tuned = CQITracking(self._simulation).olla_settings("olla")
        self._chosen = tuned | {name: value for name, value in self._chosen.items() if value is not None}
        super()._prepare()


class KalmanSearch(Listener):
    """The oracle's local search, on the Kalman filter's belief."""

    def _prepare(self) -> None:
        self.oracle, self.tracker = oracle_of(self._simulation.link), KalmanTracker(self._simulation)

    def _allocate(self, situation: Situation, memory: np.ndarray) -> np.ndarray:
        return self.oracle.allocate(self.tracker.corrected(situation, memory).model, None)


class CQITracking(AckTracking):
    kalman = KalmanTracker
    agents: ClassVar[dict[str, type[Agent]]] = {"olla": ReportedOLLA, "kalman": KalmanSearch}
    baselines = ("kalman", "olla")
    deaf_note = "It takes each user's latest report as true, and ignores ACKs and NAKs."
    heard = "Reports and outcomes"

    def tuned(self, agent: str) -> dict[str, Any]:
        return dict(self._case().get(agent, {}))

    def _case(self) -> dict[str, Any]:
        """That of the ID with this task, or else the one with full buffers, which is first."""
        cases = tuned_cases(TUNED_FILE)
        return next((case for case in cases if case["task"] == self.simulation.settings.task), cases[0])

    def olla_settings(self, agent: str) -> dict[str, Any]:
        """An agent that has none of its own takes those of proportional fairness."""
        settings = self.tuned("proportional-fair") | self.tuned(agent)
        return {name: settings[name] for name in OLLA_SETTINGS}

    def tracker_for(self, agent: str) -> Tracker:
        return OuterLoop(self.simulation, **self.olla_settings(agent))

    def meters(self, n_episodes: int) -> list[Meter]:
        return [*super().meters(n_episodes), FirstTransmissionMeter(n_episodes)]
