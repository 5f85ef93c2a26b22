"""The environments. Make them with `gymnasium.make` and `gymnasium.make_vec`."""

from ofdma_gym.envs.single import OFDMAEnv
from ofdma_gym.envs.vector import OFDMAVectorEnv

__all__ = ["OFDMAEnv", "OFDMAVectorEnv"]
