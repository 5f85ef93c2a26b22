"""The world: MCS tables, beliefs, utilities, slots and the Gymnasium environments. Importing it registers the IDs."""

from ofdma_gym import nr as nr
from ofdma_gym import old_paths, registry
from ofdma_gym._beliefs import RicianBelief, SampledBelief
from ofdma_gym._mcs import MCSFit, MCSTable
from ofdma_gym.allocation import Allocation
from ofdma_gym.cell_slot import CellSlot
from ofdma_gym.parallel import parallel_env
from ofdma_gym.registry import ENV_IDS
from ofdma_gym.slot import Slot

__version__ = "0.2.0"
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

old_paths.keep(old_paths.MOVED)
registry.register()
