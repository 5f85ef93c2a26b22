"""`WeightActions` for a whole batch of environments at once."""

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvStepReturn, VecEnvWrapper

from ofdma_agents.base.envs import simulation_of
from ofdma_agents.views.weights import Weighting


class VecWeightActions(VecEnvWrapper):
    """Wraps an `OFDMAVecEnv`. It plays what a `DummyVecEnv` of envs under `WeightActions` would."""

    def __init__(self, venv: VecEnv) -> None:
        self._weighting = Weighting(simulation_of(venv))
        super().__init__(venv, action_space=self._weighting.space)

    def reset(self) -> np.ndarray:
        self._observations = np.asarray(self.venv.reset())
        return self._observations

    def step_async(self, actions: np.ndarray) -> None:
        self.venv.step_async(self._weighting.actions(self._observations, actions))

    def step_wait(self) -> VecEnvStepReturn:
        result = self.venv.step_wait()
        self._observations = np.asarray(result[0])
        return result
