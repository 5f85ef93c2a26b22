"""The registered IDs, which the parts list as their presets. A change to an ID's results needs a new version of it."""

import gymnasium as gym

from ofdma_gym import checks
from ofdma_gym.assembly.catalogue import PRESETS
from ofdma_gym.assembly.keywords import combination_in
from ofdma_gym.importing import module_of

EPISODE_SLOTS = 100  # unless the episode ends by itself
ENV_IDS = tuple(PRESETS)

_ENTRY_POINT, _VECTOR_ENTRY_POINT = "ofdma_gym.envs:OFDMAEnv", "ofdma_gym.envs:OFDMAVectorEnv"


def register() -> None:
    for env_id, (_, keywords) in PRESETS.items():
        gym.register(
            env_id,
            entry_point=_ENTRY_POINT,
            vector_entry_point=_VECTOR_ENTRY_POINT,
            max_episode_steps=None if combination_in(keywords).is_sequential else EPISODE_SLOTS,
            kwargs=keywords | {"preset": env_id} if keywords else {},
        )


def known_id(env_id: str) -> str:
    """The ID as it is registered. As in Gymnasium, `module:ID` first imports the module that registers it."""
    if ":" in env_id:
        module_of("environment ID", env_id)
    name = env_id.rpartition(":")[2]
    if name not in gym.registry:
        ours = [one for one, spec in gym.registry.items() if spec.entry_point == _ENTRY_POINT]
        raise ValueError(checks.unknown("environment ID", name, ours))
    spec = gym.registry[name]
    if spec.entry_point == _ENTRY_POINT and spec.vector_entry_point is None:  # a user's ID need name only the one
        spec.vector_entry_point = _VECTOR_ENTRY_POINT
    return name


def stored_id(env_id: str) -> str:
    """The ID as another process needs it: with its module, unless it is one of ours."""
    return name if (name := known_id(env_id)) in ENV_IDS else env_id
