"""The envs that the generalist trains in, where every episode has other keywords."""

import math
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from ofdma_agents.base.envs import simulation_of
from ofdma_agents.sb3.envs.vec_env import OFDMAVecEnv

_UTILITIES = {"goodput": 0.56, "exponential": 0.16, "logarithmic": 0.16, "capacity": 0.06, "self-noise-capacity": 0.06}


def random_keywords(generator: np.random.Generator, n_users: int) -> dict[str, Any]:
    """An SNR, pilots, a cell, a utility, weights and an MCS table. The table is made up, and is never a named one."""
    return {
        "snr_db": generator.uniform(-22, 40),
        "pilot_snr_db": None if generator.random() < 0.1 else generator.uniform(-28, 15),
        "cell_radius_m": None if generator.random() < 0.5 else generator.uniform(50, 500),
        "utility": str(generator.choice(list(_UTILITIES), p=list(_UTILITIES.values()))),
        "weights": np.exp(generator.normal(generator.normal(0, 0.7), generator.uniform(0, 0.7), n_users)),
        "mcs": _random_table(generator),
    }


def _random_table(generator: np.random.Generator) -> dict[str, Any]:
    """Rates that each need an SNR some way above Shannon's, with or without a code's threshold."""
    n_mcs, lowest = generator.integers(2, 13), math.exp(generator.uniform(-2, 1))
    rate = lowest + np.linspace(0, generator.uniform(1, 14), n_mcs)
    uncoded, lenient, coded = 0.0, generator.uniform(-2.5, 0), 14 * generator.random() ** 1.5
    log_a = generator.choice([uncoded, lenient, coded], p=[0.4, 0.1, 0.5])
    gap = math.exp(generator.uniform(-0.3, 1))
    return {"a": math.exp(log_a), "b": (1.5 + max(log_a, 0)) / (gap * (2**rate - 1)), "rate": rate}


class VariedVecEnv(OFDMAVecEnv):
    """All its environments share each episode's `random_keywords`, which follow from the first one's seed."""

    def __init__(self, env_id: str = "OFDMA-SRA-v0", n_envs: int = 1, **keywords: Any) -> None:
        if drawn := keywords.keys() & random_keywords(np.random.default_rng(0), 1).keys():
            raise ValueError(f"the generalist trains on random {', '.join(sorted(drawn))}: use --policy priced")
        super().__init__(env_id, n_envs, **keywords)

    def reset(self) -> np.ndarray:
        if self._seeds[0] is not None or not hasattr(self, "_generator"):  # with no new seed, it goes on
            self._generator = np.random.default_rng(self._seeds[0]).spawn(1)[0]
        self._vary()
        observations = super().reset()
        self._vary()
        return observations

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = super().step_wait()
        if dones[0]:
            self._vary()
        return observations, rewards, dones, infos

    def _vary(self) -> None:
        """Set the keywords of the next episode."""
        self._env.configure(**random_keywords(self._generator, simulation_of(self._env).layout.n_users))
