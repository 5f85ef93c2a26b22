"""Gymnasium wrappers that put the regret into `info`, for a training loop of your own."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper

from ofdma_agents.batches import checked_threads
from ofdma_agents.tasks import scoring_of
from ofdma_gym.envs import OFDMAEnv, OFDMAVectorEnv
from ofdma_gym.kernels.model import Model
from ofdma_gym.simulation.batch import Played, Simulation


class _Ledger:
    def __init__(self, simulation: Simulation, threads: int) -> None:
        self._simulation, self._scoring = simulation, scoring_of(simulation, checked_threads(threads))
        self.clear()

    def clear(self) -> None:
        self._history: list[Model] = []
        self._earned = np.zeros(self._simulation.n_envs)

    def regret(self, played: Played, is_last: bool) -> np.ndarray:
        simulation = self._simulation
        if self._scoring.bounds_each_slot:
            return self._scoring.bounds([played.model], played.script).upper - played.expected
        self._history.append(played.model)
        self._earned += played.expected
        if not is_last:
            return np.zeros(simulation.n_envs)
        regret = self._scoring.bounds(self._history, played.script).upper - self._earned
        self.clear()
        return regret


class RecordRegret(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """Adds `info["regret"]`: the slot's CSRA bound less the action's expected utility, per subchannel.

    A sequential task has a bound only for its whole episode. There the regret is 0 until the last step, which has all
    of it. Either way, an episode's regrets add up to its bound less its expected return.
    """

    def __init__(self, env: gym.Env) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        if not isinstance(env.unwrapped, OFDMAEnv):
            raise ValueError(f"RecordRegret needs a single OFDMA-SRA environment, got {env}")
        self._simulation = env.unwrapped._simulation
        self._ledger = _Ledger(self._simulation, threads=1)

    def reset(self, **arguments: Any) -> tuple[Any, dict[str, Any]]:
        self._ledger.clear()
        return self.env.reset(**arguments)

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        if "expected_utility" in info:  # an autoreset wrapper's resetting step plays no slot
            info = info | {"regret": self._ledger.regret(self._simulation.last_played, terminated or truncated).item()}
        return observation, reward, terminated, truncated, info


class VectorRecordRegret(VectorWrapper):
    """`RecordRegret` for the native vector environment. It solves `threads` slots at once, with the same results."""

    def __init__(self, env: VectorEnv, threads: int = 1) -> None:
        if not isinstance(env.unwrapped, OFDMAVectorEnv):
            raise ValueError(
                "VectorRecordRegret needs the native vector env: in another, wrap each env in RecordRegret"
            )
        super().__init__(env)
        self._simulation = env.unwrapped._simulation
        self._ledger = _Ledger(self._simulation, threads)

    def reset(self, **arguments: Any) -> tuple[Any, dict[str, Any]]:
        result = self.env.reset(**arguments)
        self._ledger.clear()
        return result

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        step_info = info.get("final_info", info)
        if "expected_utility" in step_info:
            step_info["regret"] = self._ledger.regret(self._simulation.last_played, bool(terminated[0] or truncated[0]))
            step_info["_regret"] = np.ones(self.num_envs, bool)
        return observations, rewards, terminated, truncated, info
