"""From a user's options to the description of a run."""

import importlib.metadata
import json
import platform
import shlex
import tomllib
from pathlib import Path
from typing import Any

import gymnasium as gym

from ofdma_agents.envs import known_id
from ofdma_agents.runs import ALGORITHMS, POLICIES, Run
from ofdma_agents.seeds import MAX_SEED
from ofdma_gym import checks

_TUNED = Path(__file__).with_name("hyperparameters.toml")
_COUNTS = ("n_steps", "batch_size", "n_epochs", "buffer_size", "episode_slots")
_RATES = ("learning_rate", "gamma", "gae_lambda", "vf_coef", "max_grad_norm", "action_noise", "clip_range", "tau")
_PACKAGES = ("ofdma-gym", "gymnasium", "numpy", "numba", "stable-baselines3", "torch")


def plan_run(
    env_id: str,
    keywords: dict[str, Any],
    algorithm: str = "ppo",
    policy: str | None = None,
    seed: int = 0,
    steps: int | None = None,
    overrides: dict[str, Any] | None = None,
) -> Run:
    """The tuned settings for this ID, with `overrides` on top. The policy is the shared one wherever that can learn."""
    env_id, algorithm = known_id(env_id), checks.choice("algorithm", algorithm.lower(), ALGORITHMS)
    tuned = tomllib.loads(_TUNED.read_text(encoding="utf-8"))
    is_box = keywords.get("action_mode", "box") == "box"
    policy = checks.choice(
        "policy", policy or ("shared" if algorithm in tuned["shared"] and is_box else "mlp"), POLICIES
    )
    if algorithm not in tuned[policy]:
        raise ValueError(f"the shared policy trains with ppo or a2c: for {algorithm}, use --policy mlp")
    if keywords.get("trace_span") not in (None, "train"):
        raise ValueError(
            "training uses the trace's training span, so that scores are on unseen slots: leave trace_span out"
        )
    table = tuned[policy][algorithm]
    settings = {name: value for name, value in table.items() if not isinstance(value, dict)}
    if policy == "mlp" and (keywords.get("task") or gym.spec(env_id).kwargs.get("task", "slot")) != "slot":
        del settings["gamma"]  # actions have consequences here, so the library's discount applies
    settings |= table.get(env_id, {}) | (overrides or {})
    for name, value in (overrides or {}).items():  # Stable-Baselines3 would fail on these only once it is training
        if name in _COUNTS:
            checks.integer(name, value, 1, 2**31)
        elif name in _RATES:
            checks.number(name, value, 0, 1e6)
    default_steps = settings.pop("steps")
    steps = checks.integer("steps", default_steps if steps is None else steps, 1, 10**12)
    n_envs = checks.integer("n_envs", settings["n_envs"], 1, 2**16)
    if n_envs % checks.integer("twins", settings.get("twins", 1), 1, n_envs):
        raise ValueError(f"n_envs must be a multiple of twins, got {n_envs} and {settings['twins']}")

    words = ["ofdma-gym", "train", env_id, "--algo", algorithm, "--policy", policy]
    words += ["--seed", str(checks.integer("seed", seed, 0, MAX_SEED)), "--steps", str(steps)]
    words += as_options("--set", keywords) + as_options("--hyper", overrides or {})
    return Run(env_id, keywords, algorithm, policy, seed, steps, settings, shlex.join(words))


def as_options(option: str, values: dict[str, Any]) -> list[str]:
    return [word for name, value in values.items() for word in (option, f"{name}={json.dumps(value)}")]


def package_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in _PACKAGES:
        try:
            versions[name] = importlib.metadata.version(name)
        except importlib.metadata.PackageNotFoundError:
            continue
    return versions
