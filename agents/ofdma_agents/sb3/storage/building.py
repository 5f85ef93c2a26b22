"""Build the Stable-Baselines3 model that a run describes."""

import inspect
from typing import Any

import numpy as np
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from ofdma_agents.base.envs import simulation_of
from ofdma_agents.base.seeds import Purpose, env_seeds
from ofdma_agents.sb3.algorithms.twins import TwinBuffer
from ofdma_agents.sb3.envs.subchannels import SubchannelEnvs
from ofdma_agents.sb3.envs.vec_env import OFDMAVecEnv
from ofdma_agents.sb3.envs.weights import VecWeightActions
from ofdma_agents.sb3.storage.classes import algorithm_class, policy_class, with_classes
from ofdma_agents.storage.runs import Run


def build(run: Run, resumed_at: int, trusted: bool = True) -> BaseAlgorithm:
    """A run that resumes gets channels and random numbers that it has not met before."""
    options = with_classes(run.hyperparameters, trusted)
    options.pop("algorithm_class", None)
    options.pop("warm_up", None)  # the training loop's
    twins = options.pop("twins", 1)
    env = _training_env(run, options)
    algorithm = algorithm_class(run, trusted)
    if "twins" in inspect.signature(algorithm).parameters:
        options["twins"] = twins
    elif twins > 1:
        options.setdefault("rollout_buffer_class", TwinBuffer)
        options["rollout_buffer_kwargs"] = {"twins": twins, **options.get("rollout_buffer_kwargs", {})}
    if options.pop("decay", False):
        if "learning_rate" not in options:
            raise ValueError("decay needs a learning_rate to start from")
        peak = options["learning_rate"]
        options["learning_rate"] = lambda remaining: peak * max(remaining, 0.0)
    if "action_noise" in options:
        centre = np.zeros(env.action_space.shape or ())
        options["action_noise"] = NormalActionNoise(centre, centre + options["action_noise"])
    seed = int(np.random.SeedSequence([run.seed, resumed_at]).generate_state(1)[0])
    policy = policy_class(run, simulation_of(env).layout.task, trusted)
    try:
        model = algorithm(policy, env, seed=seed, device="cpu", **options)
    except (AssertionError, TypeError, ZeroDivisionError) as error:
        raise ValueError(f"{run.algorithm} refuses these settings: {error}") from error
    seeds = env_seeds(Purpose.TRAINING, run.seed, run.hyperparameters["n_envs"] // twins, resumed_at)
    env.seed_each([one for one in seeds for _ in range(twins)])  # type: ignore[attr-defined]
    return model


def _training_env(run: Run, options: dict[str, Any]) -> VecEnv:
    """Takes the settings that shape the env out of `options`."""
    keywords = run.keywords | options.pop("training_keywords", {})
    if "episode_slots" in options:
        keywords["max_episode_steps"] = options.pop("episode_slots")
    through = options.pop("through", None)
    if through == "subchannels":
        keywords |= {"actions": options.pop("actions"), "candidates": options.pop("candidates", None)}
    env_class = options.pop("vec_env_class", SubchannelEnvs if through == "subchannels" else OFDMAVecEnv)
    env = env_class(run.env_id, options.pop("n_envs"), **keywords)
    if through == "weights":
        env = VecWeightActions(env)
    if options.pop("normalize_reward", False):
        env = VecNormalize(env, norm_obs=False, gamma=options.get("gamma", 0.99))
    return env
