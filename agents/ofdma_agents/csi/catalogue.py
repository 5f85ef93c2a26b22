"""What a scheduler makes of each kind of CSI."""

from ofdma_agents.csi.acks.tracking import AckTracking
from ofdma_agents.csi.cqi.tracking import CQITracking
from ofdma_agents.csi.tracking import Tracking
from ofdma_gym.simulation.loop import Simulation

TRACKINGS: dict[str, type[Tracking]] = {"pilots": Tracking, "acks": AckTracking, "cqi": CQITracking}


def tracking_of(simulation: Simulation) -> Tracking:
    return TRACKINGS[simulation.settings.csi](simulation)
