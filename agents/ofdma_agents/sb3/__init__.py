"""For Stable-Baselines3: fast VecEnvs, a policy that shares its weights, and stored policies. Needs the train extra."""

from ofdma_agents.base.extras import require_training

require_training("ofdma_agents.sb3")

from ofdma_agents.sb3.algorithms.relabel import Relabel  # noqa: E402
from ofdma_agents.sb3.envs.common_random_numbers import VecCommonRandomNumbers  # noqa: E402
from ofdma_agents.sb3.envs.vec_env import OFDMAVecEnv  # noqa: E402
from ofdma_agents.sb3.policies.grid.policy import GridPolicy  # noqa: E402
from ofdma_agents.sb3.policies.priced import PricedPolicy  # noqa: E402
from ofdma_agents.sb3.policies.shared.policy import SharedPolicy  # noqa: E402
from ofdma_agents.sb3.storage.deploying import as_module, load_model  # noqa: E402
from ofdma_agents.sb3.storage.subchannels import SubchannelVecEnv  # noqa: E402

__all__ = [
    "GridPolicy",
    "OFDMAVecEnv",
    "PricedPolicy",
    "Relabel",
    "SharedPolicy",
    "SubchannelVecEnv",
    "VecCommonRandomNumbers",
    "as_module",
    "load_model",
]
