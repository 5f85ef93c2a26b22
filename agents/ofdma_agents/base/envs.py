"""Make an environment from a user's words, and find the simulation inside one that is made."""

import contextlib
import copy
from collections.abc import Iterator, Mapping
from typing import Any

import gymnasium as gym

from ofdma_gym.envs import OFDMAEnv
from ofdma_gym.envs.viewer import Viewer
from ofdma_gym.registry import known_id as known_id
from ofdma_gym.simulation.loop import Simulation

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
    "pettingzoo": ("aec_to_parallel_wrapper", "parallel_to_aec_wrapper", "OrderEnforcingWrapper"),
    "stable_baselines3": ("Monitor",),
    "ofdma_agents": ("RecordRegret",),
}


def scoring_env(env_id: str, keywords: Mapping[str, Any]) -> gym.Env:
    """A single environment. Of a trace it plays the test span, unless another is named."""
    keywords = {**keywords, "trace_span": keywords.get("trace_span") or "test"}
    return gym.make(known_id(env_id), disable_env_checker=True, **keywords)


def is_parallel(env: Any) -> bool:
    """Whether it is what `parallel_env` returns, under any wrappers. Its class needs PettingZoo, so it goes by name."""
    kind = type(env.unwrapped if hasattr(type(env), "unwrapped") else env)
    return (kind.__module__, kind.__name__) == ("ofdma_gym.envs.per_cell", "CellsParallelEnv")


def has_bare_spaces(env: Any) -> bool:
    """Whether it is a single environment whose wrappers keep its spaces."""
    if not isinstance(env, gym.Env):
        return False
    return env.observation_space == env.unwrapped.observation_space and env.action_space == env.unwrapped.action_space


def has_ended(*flags: Any) -> bool:
    """From a step's `terminated` and `truncated`, which in a parallel env are dicts."""
    return any(any(flag.values()) if isinstance(flag, Mapping) else flag for flag in flags)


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
    if not isinstance(getattr(base, "simulation", None), Simulation):
        raise ValueError(f"expected an OFDMA-SRA environment, as made by gymnasium.make, got {env!r}")
    return base


def simulation_of(env: Any) -> Simulation:
    return env if isinstance(env, Simulation) else base_of(env).simulation


def spare_of(env: Any) -> OFDMAEnv:
    """A bare single environment with the settings of `env`, which can be played without disturbing it."""
    base, world = base_of(env), simulation_of(env).upcoming
    if isinstance(base, OFDMAEnv):
        spare = copy.copy(base)
    else:
        spare = OFDMAEnv.__new__(OFDMAEnv)
        spare.observation_space, spare.action_space = base.single_observation_space, base.single_action_space
    mode = None if spare.render_mode == "human" else spare.render_mode
    vars(spare).update(_simulation=Simulation(world.copied(), 1), _viewer=Viewer(mode), render_mode=mode)
    return spare


def wrappers_of(env: Any) -> list[Any]:
    """Those of a single or a parallel environment, outermost first."""
    if isinstance(env, gym.Wrapper):
        return [env, *wrappers_of(env.env)]
    if not is_parallel(env):
        return []
    if env is env.unwrapped:
        return wrappers_of(env.central)
    return [env, *wrappers_of(vars(env).get("aec_env") or vars(env).get("env") or env.unwrapped)]


@contextlib.contextmanager
def frozen(env: Any) -> Iterator[None]:
    """While this lasts, no wrapper's running statistics learn."""
    learning = [
        one for one in wrappers_of(env) if getattr(type(one), "update_running_mean", None) and one.update_running_mean
    ]
    for wrapper in learning:
        wrapper.update_running_mean = False
    try:
        yield
    finally:
        for wrapper in learning:
            wrapper.update_running_mean = True


def lacks_statistics(env: Any) -> bool:
    """Whether it has a NormalizeObservation that has seen nothing yet."""
    return any(isinstance(one, gym.wrappers.NormalizeObservation) and one.obs_rms.count < 1 for one in wrappers_of(env))


def acting_wrappers(env: Any) -> list[Any]:
    """The wrappers that may change what is played."""
    return [
        wrapper
        for wrapper in wrappers_of(env)
        if type(wrapper).__name__ not in _PASSIVE_WRAPPERS.get(type(wrapper).__module__.partition(".")[0], ())
    ]
