"""Other ways for an algorithm to meet an env: by weights for a solver, or one subchannel at a time."""

from ofdma_agents.views.subchannels.vector import SubchannelVectorEnv
from ofdma_agents.views.weights import WeightActions
from ofdma_agents.views.weights import Weighting as Weighting  # released pickles name it here

__all__ = ["SubchannelVectorEnv", "WeightActions"]
