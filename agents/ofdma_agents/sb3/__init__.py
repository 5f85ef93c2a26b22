"""For Stable-Baselines3: a policy that shares its weights, and a fast VecEnv. Needs the train extra."""

from ofdma_agents.extras import require_training

require_training("ofdma_agents.sb3")

from ofdma_agents.sb3._policy import SharedPolicy  # noqa: E402
from ofdma_agents.sb3._vec_env import OFDMAVecEnv  # noqa: E402

__all__ = ["OFDMAVecEnv", "SharedPolicy"]
