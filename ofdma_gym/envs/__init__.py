"""The environments. Make them with `gymnasium.make` and `gymnasium.make_vec`."""

from ofdma_gym.envs._single import OFDMAEnv
from ofdma_gym.envs._vector import OFDMAVectorEnv

__all__ = ["OFDMAEnv", "OFDMAVectorEnv"]
