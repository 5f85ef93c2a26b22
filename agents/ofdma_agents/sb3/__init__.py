"""For Stable-Baselines3: fast VecEnvs, a policy that shares its weights, and stored policies. Needs the train extra."""

from ofdma_agents.extras import require_training

require_training("ofdma_agents.sb3")

from ofdma_agents.sb3._deploying import as_module, load_model  # noqa: E402
from ofdma_agents.sb3._policy import SharedPolicy  # noqa: E402
from ofdma_agents.sb3._subchannel_env import SubchannelVecEnv  # noqa: E402
from ofdma_agents.sb3._vec_env import OFDMAVecEnv  # noqa: E402
from ofdma_agents.sb3.priced import PricedPolicy  # noqa: E402
from ofdma_agents.sb3.relabel import Relabel  # noqa: E402

__all__ = ["OFDMAVecEnv", "PricedPolicy", "Relabel", "SharedPolicy", "SubchannelVecEnv", "as_module", "load_model"]
