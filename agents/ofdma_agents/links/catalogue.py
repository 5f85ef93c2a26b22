"""Each link's oracle."""

from ofdma_agents.links.cells.oracle import CellsOracle
from ofdma_agents.links.nr.oracle import NROracle
from ofdma_agents.links.oracle import Oracle
from ofdma_agents.links.paper.oracle import PaperOracle
from ofdma_gym.links.cells.link import CellsLink
from ofdma_gym.links.nr.link import NRLink
from ofdma_gym.links.paper.link import PaperLink
from ofdma_gym.simulation.link import Link

ORACLES: dict[type[Link], type[Oracle]] = {PaperLink: PaperOracle, CellsLink: CellsOracle, NRLink: NROracle}


def oracle_of(link: Link, threads: int = 1) -> Oracle:
    return ORACLES[type(link)](link, threads)
