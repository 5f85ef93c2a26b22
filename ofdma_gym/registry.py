"""The registered IDs, which each task lists as its presets. A change to an ID's results needs a new version of it."""

import gymnasium as gym

from ofdma_gym.tasks import built_in_tasks

EPISODE_SLOTS = 100  # unless a preset has its own max_episode_steps, or the task ends by itself

ENV_IDS = tuple(env_id for task in built_in_tasks().values() for env_id in task.presets)


def register() -> None:
    for task in built_in_tasks().values():
        for env_id, preset in task.presets.items():
            keywords = dict(preset)
            gym.register(
                env_id,
                entry_point="ofdma_gym.envs:OFDMAEnv",
                vector_entry_point="ofdma_gym.envs:OFDMAVectorEnv",
                max_episode_steps=keywords.pop("max_episode_steps", None if task.is_sequential else EPISODE_SLOTS),
                kwargs=keywords,
            )
