"""Each subchannel as a small environment of its own, so that any algorithm shares its weights across subchannels."""
