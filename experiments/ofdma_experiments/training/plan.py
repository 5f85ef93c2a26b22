"""From a user's options to the description of a run."""

import importlib.metadata
import json
import platform
import shlex
from typing import Any

from ofdma_agents.base.seeds import MAX_SEED
from ofdma_agents.storage.runs import OWN_POLICIES, Run
from ofdma_experiments.tasks import Recipes, recipes_for
from ofdma_gym import checks
from ofdma_gym.registry import stored_id

_COUNTS = ("n_steps", "batch_size", "n_epochs", "buffer_size", "episode_slots")
_RATES = ("learning_rate", "gamma", "gae_lambda", "vf_coef", "max_grad_norm", "action_noise", "clip_range", "tau")
_MOST_ENVS = 128  # that `most_env_steps` leads to
_PACKAGES = ("ofdma-gym", "gymnasium", "numpy", "numba", "stable-baselines3", "torch")


def plan_run(
    env_id: str,
    keywords: dict[str, Any],
    algorithm: str | None = None,
    policy: str | None = None,
    seed: int = 0,
    steps: int | None = None,
    overrides: dict[str, Any] | None = None,
    through: str | None = None,
) -> Run:
    """The tuned settings for this ID, with `overrides` on top. What is left as None is the task's own choice."""
    env_id = stored_id(env_id)
    if keywords.get("trace_span") not in (None, "train"):
        raise ValueError(
            "training uses the trace's training span, so that scores are on unseen slots: leave trace_span out"
        )
    if "through" in (overrides or {}):
        raise ValueError("through has settings of its own, so give it as --through")
    recipes = recipes_for(env_id, keywords)
    is_box = keywords.get("action_mode", "box") == "box"
    algorithm = algorithm and algorithm_name(algorithm)
    if policy is None and through is None and is_box and _needs_fallback(recipes, algorithm, keywords, overrides or {}):
        policy = recipes.fallback
    if policy is None and recipes.policy == "grid" and _needs_mlp(recipes, algorithm, overrides or {}):
        policy = "mlp"
    algorithm, policy, settings = _learner(recipes, algorithm, policy, through, is_box)
    settings |= (overrides or {}) | ({"through": through} if through else {})
    for name, value in (overrides or {}).items():  # Stable-Baselines3 would fail on these only once it is training
        if name in _COUNTS:
            checks.integer(name, value, 1, 2**31)
        elif name in _RATES:
            checks.number(name, value, 0, 1e6)
    if policy != "mlp" and ":" not in policy and isinstance(settings.get("policy_kwargs"), dict):
        from ofdma_agents.sb3.policies.options import without_unused

        settings["policy_kwargs"] = without_unused(settings["policy_kwargs"])  # a run records only what was built
        if "policy_kwargs" in (overrides or {}):
            overrides = {**(overrides or {}), "policy_kwargs": settings["policy_kwargs"]}
    if missing := [name for name in ("steps", "n_envs") if name not in settings]:
        raise ValueError(f"the settings of {policy} with {algorithm} lack {' and '.join(missing)}")
    default_steps = settings.pop("steps")
    steps = checks.integer("steps", default_steps if steps is None else steps, 1, 10**12)
    if (most := settings.pop("most_env_steps", None)) and "n_envs" not in (overrides or {}):
        needed = steps // checks.integer("most_env_steps", most, 1, 10**12)
        settings["n_envs"] = max(settings["n_envs"], min(needed, _MOST_ENVS))
    n_envs = checks.integer("n_envs", settings["n_envs"], 1, 2**16)
    if n_envs % checks.integer("twins", settings.get("twins", 1), 1, n_envs):
        raise ValueError(f"n_envs must be a multiple of twins, got {n_envs} and {settings['twins']}")

    words = ["ofdma-gym", "train", env_id, "--algo", algorithm, "--policy", policy]
    words += ["--through", through] if through else []
    words += ["--seed", str(checks.integer("seed", seed, 0, MAX_SEED)), "--steps", str(steps)]
    words += as_options("--set", keywords) + as_options("--hyper", overrides or {})
    return Run(env_id, keywords, algorithm, policy, seed, steps, settings, shlex.join(words))


def algorithm_name(text: str) -> str:
    return text if ":" in text else text.lower()


def _needs_fallback(
    recipes: Recipes, algorithm: str | None, keywords: dict[str, Any], overrides: dict[str, Any]
) -> bool:
    """Whether the options are those of the task's fallback policy, and not of its default."""
    if not recipes.fallback:
        return False
    tables = recipes.settings(None)
    if algorithm is not None:
        known = [name for table in tables.values() for name in table]
        return (
            algorithm != "dqn" and _tuned_algorithm(algorithm, list(dict.fromkeys(known))) in tables[recipes.fallback]
        )
    own = {*tables[recipes.policy][recipes.algorithm], "policy_kwargs", "training_keywords"}
    return keywords.get("reward", "expected") != "expected" or not own.issuperset(overrides)


def _needs_mlp(recipes: Recipes, algorithm: str | None, overrides: dict[str, Any]) -> bool:
    """Whether the options are those of Stable-Baselines3's own policy, and not of the grid policy."""
    from ofdma_agents.sb3.policies.options import UNUSED

    options, n_envs = overrides.get("policy_kwargs"), overrides.get("n_envs")
    shapes_mlp = isinstance(options, dict) and not options.keys().isdisjoint(UNUSED)
    twins = recipes.settings(None)["grid"]["ppo"]["twins"]
    splits_twins = isinstance(n_envs, int) and n_envs % twins != 0 and "twins" not in overrides
    return ":" in (algorithm or "") or bool(overrides.get("use_sde")) or shapes_mlp or splits_twins


def _learner(
    recipes: Recipes, algorithm: str | None, policy: str | None, through: str | None, is_box: bool
) -> tuple[str, str, dict[str, Any]]:
    """The algorithm, the policy and their settings. A user's class gets those of the nearest of its base classes."""
    tables = recipes.settings(through)
    algorithms = dict.fromkeys(name for table in tables.values() for name in table)
    if algorithm == "dqn" and algorithm not in algorithms:
        raise ValueError("dqn needs Discrete actions, which one subchannel has: add --through subchannels")
    tuned_algorithm = algorithm and _tuned_algorithm(algorithm, list(algorithms))
    if policy is None:
        suits = (tuned_algorithm or recipes.algorithm) in tables.get(recipes.policy, {})
        policy = recipes.policy if suits and (is_box or recipes.policy == "grid") else "mlp"
    tuned_policy = _tuned_policy(policy, recipes.task, list(tables))
    table = tables.get(tuned_policy) or tables["mlp"]  # a task's policy that has no settings yet
    if algorithm is None or tuned_algorithm is None:
        algorithm = tuned_algorithm = next(name for name in (recipes.algorithm, "ppo", *table) if name in table)
    if tuned_algorithm not in table:
        others = [name for name in tables if tuned_algorithm in tables[name]]
        raise ValueError(
            f"the {policy} policy trains with {' or '.join(table)}: for {algorithm}, use --policy {others[0]}"
        )
    settings = dict(table[tuned_algorithm])
    if ":" in algorithm:
        settings.pop("algorithm_class", None)
    return algorithm, policy, settings


def _tuned_algorithm(algorithm: str, known: list[str]) -> str:
    if ":" not in algorithm:
        return checks.choice("algorithm", algorithm, known)
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm

    from ofdma_agents.sb3.storage.classes import named_class

    found = named_class("algorithm", algorithm, BaseAlgorithm, trusted=True)
    names = [base.__name__.lower() for base in found.__mro__]
    return next(name for name in (*names, "sac" if issubclass(found, OffPolicyAlgorithm) else "ppo") if name in known)


def _tuned_policy(policy: str, task: str, known: list[str]) -> str:
    own = OWN_POLICIES.get(task, {})
    if ":" not in policy:
        return checks.choice("policy", policy, dict.fromkeys([*known, *own]))
    from stable_baselines3.common.policies import BasePolicy

    from ofdma_agents.sb3.storage.classes import named_class

    references = {"grid": "ofdma_agents.sb3:GridPolicy", "shared": "ofdma_agents.sb3:SharedPolicy", **own}
    names = {named_class("policy", one, BasePolicy, trusted=True): name for name, one in references.items()}
    bases = named_class("policy", policy, BasePolicy, trusted=True).__mro__
    return next((names[base] for base in bases if names.get(base) in known), "mlp")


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
