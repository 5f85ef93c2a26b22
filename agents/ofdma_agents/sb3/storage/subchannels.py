"""The VecEnv of subchannels as users get it, with the way from a model that it trained to an agent."""

from typing import Any

from ofdma_agents.base.agent import Predictor
from ofdma_agents.sb3.envs.subchannels import SubchannelEnvs
from ofdma_agents.sb3.storage.models import as_trained


class SubchannelVecEnv(SubchannelEnvs):
    """Each subchannel is an environment, so that a stock algorithm shares its weights across subchannels.

    It takes the arguments of `ofdma_agents.wrappers.SubchannelVectorEnv`, and has `n_envs` × N environments.
    """

    def as_agent(self, model: Any) -> Predictor:
        """An agent for whole slots. A model that was trained under `VecNormalize` brings it along."""
        return as_trained(model, self._whole) if hasattr(model, "observation_space") else self._env.as_agent(model)
