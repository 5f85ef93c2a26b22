"""The world: MCS tables, beliefs, utilities, slots and the Gymnasium environments. Importing it registers the IDs."""

from ofdma_gym import nr as nr
from ofdma_gym import registry
from ofdma_gym.allocation import Allocation
from ofdma_gym.beliefs import RicianBelief, SampledBelief
from ofdma_gym.cell_slot import CellSlot
from ofdma_gym.mcs import MCSFit, MCSTable
from ofdma_gym.old import paths as _paths
from ofdma_gym.parallel import parallel_env
from ofdma_gym.registry import ENV_IDS
from ofdma_gym.slot import Slot

__version__ = "0.3.0"
__all__ = [
    "ENV_IDS",
    "Allocation",
    "CellSlot",
    "MCSFit",
    "MCSTable",
    "RicianBelief",
    "SampledBelief",
    "Slot",
    "parallel_env",
]

_paths.keep(__name__, _paths.MOVED)
registry.register()
