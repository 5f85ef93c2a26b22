"""The actor-critic policy that shares its weights across users and subchannels."""
