"""The policies, and the penalties on foresight, that come with the package."""

import warnings
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from ofdma_agents.base.envs import base_of, is_parallel, simulation_of
from ofdma_agents.storage.runs import read_run, read_tensors
from ofdma_gym import ENV_IDS
from ofdma_gym.assembly.keywords import read_settings
from ofdma_gym.simulation.settings import Settings, is_same_value

SHIPPED = ("pretrained", "generalist", "grid")
VARIANTS = {"grid": "grid", "neighbours": "local"}  # by policy, the end of its folder's name
PENALTY_FILE = "penalty.safetensors"

_FOLDER = Path(__file__).parent.parent / "pretrained"
_HARMLESS = ("reward", "action_mode", "sharing", "info", "trace_span")  # they change nothing that a policy meets


def shipped_folder(env_id: str, name: str = "pretrained") -> Path:
    """The run of one of the `SHIPPED` agents for an ID. Where the grid policy is an ID's default, the two share it."""
    folder = _FOLDER / ("generalist" if name == "generalist" else env_id)
    if name == "grid" and folder.is_dir() and read_run(folder).policy != "grid":
        folder = variant_folder(folder, "grid")
    if not folder.is_dir():
        advice = " --policy grid" * (name == "grid")
        raise ValueError(f"no {name} policy is shipped for {env_id}: train one with ofdma-gym train{advice}")
    return folder


def variant_folder(pretrained: Path, policy: str) -> Path:
    """Where a run of one of the `VARIANTS` is shipped, beside an ID's default."""
    return pretrained.with_name(f"{pretrained.name}-{VARIANTS[policy]}")


def shipped_for(name: str, env: Any) -> Path:
    """The run of a shipped agent. One that is chosen by ID warns if it was trained with other keywords."""
    if name == "generalist":
        return shipped_folder("", name)
    spec = base_of(env).spec
    if spec is None or spec.id not in ENV_IDS:
        raise ValueError(
            f"a {name} policy is chosen by ID, so make the environment with gymnasium.make and one of ours"
        )
    folder = shipped_folder(spec.id, name)
    changed = _changed_from(spec.id, simulation_of(env).upcoming.settings)
    if changed := [one for one in changed if one != "phy"]:  # Sionna's PHY poses the same problem
        advice = (
            "The agent generalist is made for any setting"
            if simulation_of(env).layout.task == "slot"
            else "Train one with them"
        )
        warnings.warn(
            f"{name} learned on {spec.id} as it is registered, and may do poorly with your {', '.join(changed)}. "
            f"{advice}.",
            stacklevel=3,
        )
    local = variant_folder(folder, "neighbours")  # beside a central policy, the one for an agent in each cell
    return local if is_parallel(env) and local.is_dir() else folder


def shipped_penalty(settings: Settings) -> dict[str, np.ndarray] | None:
    """The penalty on foresight that was fitted for the ID with these settings, if there is one."""
    for env_id in ENV_IDS:
        if (path := _FOLDER / env_id / PENALTY_FILE).is_file() and not _changed_from(env_id, settings):
            return read_tensors(path)[0]
    return None


def _changed_from(env_id: str, settings: Settings) -> list[str]:
    own = read_settings(gym.spec(env_id).kwargs).as_keywords()
    keywords = settings.as_keywords().items()
    return [name for name, value in keywords if name not in _HARMLESS and not is_same_value(value, own.get(name))]
