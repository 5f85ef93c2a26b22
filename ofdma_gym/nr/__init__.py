"""The 5G NR downlink: one transport block a user, with one MCS across its groups of resource blocks."""

from ofdma_gym.nr.block import TransportBlock, transport_block

__all__ = ["TransportBlock", "transport_block"]
