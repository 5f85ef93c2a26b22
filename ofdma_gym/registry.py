"""The registered IDs, which the parts list as their presets. A change to an ID's results needs a new version of it."""

import gymnasium as gym

from ofdma_gym.assembly.catalogue import PRESETS
from ofdma_gym.assembly.keywords import combination_in

EPISODE_SLOTS = 100  # unless the episode ends by itself

ENV_IDS = tuple(PRESETS)


def register() -> None:
    for env_id, (_, keywords) in PRESETS.items():
        gym.register(
            env_id,
            entry_point="ofdma_gym.envs:OFDMAEnv",
            vector_entry_point="ofdma_gym.envs:OFDMAVectorEnv",
            max_episode_steps=None if combination_in(keywords).is_sequential else EPISODE_SLOTS,
            kwargs=keywords | {"preset": env_id} if keywords else {},
        )
