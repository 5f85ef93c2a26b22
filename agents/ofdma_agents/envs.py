"""Make an environment from a user's words, and find the simulation inside one that is made."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym

from ofdma_gym import ENV_IDS, checks
from ofdma_gym.simulation.batch import Simulation

# These change no seed, observation or action. They are known by name, since one of them needs Stable-Baselines3.
_PASSIVE_WRAPPERS = {
    "gymnasium": (
        "TimeLimit",
        "OrderEnforcing",
        "PassiveEnvChecker",
        "RecordEpisodeStatistics",
        "RecordVideo",
        "Autoreset",
    ),
    "stable_baselines3": ("Monitor",),
    "ofdma_agents": ("RecordRegret",),
}


def known_id(env_id: str) -> str:
    env_id = env_id.removeprefix("ofdma_gym:")
    return env_id if env_id in gym.registry else checks.choice("environment ID", env_id, ENV_IDS)


def scoring_env(env_id: str, keywords: Mapping[str, Any]) -> gym.Env:
    """A single environment. Of a trace it plays the test span, unless another is named."""
    keywords = {**keywords, "trace_span": keywords.get("trace_span") or "test"}
    return gym.make(known_id(env_id), disable_env_checker=True, **keywords)


def is_parallel(env: Any) -> bool:
    """Whether it is what `parallel_env` returns. It is known by name, since its class needs PettingZoo."""
    return (type(env).__module__, type(env).__name__) == ("ofdma_gym.envs._parallel", "CellsParallelEnv")


def base_of(env: Any) -> Any:
    """Our own single or vector environment, under any wrappers. Of several copies, the first stands for all."""
    if hasattr(env, "get_attr") and hasattr(env, "env_is_wrapped"):  # Stable-Baselines3's VecEnv
        return base_of(env.get_attr("unwrapped", [0])[0])
    base = getattr(env, "unwrapped", env)
    if is_parallel(base):
        return base_of(base.central)
    if isinstance(base, gym.vector.SyncVectorEnv):
        return base_of(base.envs[0])
    if isinstance(base, gym.vector.AsyncVectorEnv):
        return base_of(base.env_fns[0]())
    if not isinstance(getattr(base, "_simulation", None), Simulation):
        raise ValueError(f"expected an OFDMA-SRA environment, as made by gymnasium.make, got {env!r}")
    return base


def simulation_of(env: Any) -> Simulation:
    return base_of(env)._simulation


def wrappers_of(env: Any) -> list[gym.Wrapper]:
    """Those of a single environment, outermost first."""
    return [env, *wrappers_of(env.env)] if isinstance(env, gym.Wrapper) else []


def acting_wrappers(env: Any) -> list[gym.Wrapper]:
    """The wrappers that may change what is played."""
    return [
        wrapper
        for wrapper in wrappers_of(env)
        if type(wrapper).__name__ not in _PASSIVE_WRAPPERS.get(type(wrapper).__module__.partition(".")[0], ())
    ]
