"""What operators report of a cell: its throughput, and that of its users, in Mbit/s."""

import numpy as np

from ofdma_agents.base.tally import Meter, Ratio
from ofdma_gym.links.nr.link import NRLink
from ofdma_gym.simulation.loop import Simulation


class ThroughputMeter(Meter):
    """The expected bits of the blocks that are decoded. A user's throughput is its mean over an episode."""

    def __init__(self, n_episodes: int, link: NRLink) -> None:
        self._bits, self._microseconds = np.zeros((n_episodes, link.n_users)), np.zeros(n_episodes)
        self._unit_bits, self._slot_ms = link.unit_bits, link.carrier.slot_ms

    def add(self, episodes: slice, simulation: Simulation, counted: np.ndarray) -> None:
        played = simulation.last_played
        self._bits[episodes] += self._unit_bits * simulation.link.goodput(played.slots, played.parts) * counted[:, None]
        self._microseconds[episodes] += 1e3 * self._slot_ms * counted

    def metrics(self) -> dict[str, Ratio | float | None]:
        mbps = self._bits / self._microseconds[:, None]
        geometric_mean = (mbps ** (1 / mbps.shape[1])).prod(axis=1)
        return {
            "cell_mbps": Ratio(self._bits.sum(axis=1), self._microseconds),
            "geometric_mean_mbps": Ratio(geometric_mean, np.ones(len(mbps))),
            "fifth_percentile_mbps": float(np.quantile(mbps, 0.05)),
        }
