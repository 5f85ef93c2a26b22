"""The policies, and the penalties on foresight, that come with the package."""

import warnings
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from ofdma_agents.base.envs import base_of, simulation_of
from ofdma_agents.storage.runs import read_tensors
from ofdma_gym import ENV_IDS
from ofdma_gym.assembly.keywords import read_settings
from ofdma_gym.simulation.settings import Settings, is_same_value

SHIPPED = ("pretrained", "generalist")
PENALTY_FILE = "penalty.safetensors"

_FOLDER = Path(__file__).parent.parent / "pretrained"
_HARMLESS = ("reward", "action_mode", "sharing", "info", "trace_span")  # they change nothing that a policy meets


def shipped_folder(name: str) -> Path:
    """The run of an ID, or the generalist's."""
    if not (_FOLDER / name).is_dir():
        raise ValueError(f"no policy is shipped for {name}: train one with ofdma-gym train")
    return _FOLDER / name


def shipped_for(name: str, env: Any) -> Path:
    """The run of the agent `generalist` or `pretrained`. The second warns if it was trained with other keywords."""
    if name == "generalist":
        return shipped_folder(name)
    spec = base_of(env).spec
    if spec is None or spec.id not in ENV_IDS:
        raise ValueError(
            "a pretrained policy is chosen by ID, so make the environment with gymnasium.make and one of ours"
        )
    if changed := _changed_from(spec.id, simulation_of(env).upcoming.settings):
        advice = (
            "The agent generalist is made for any setting"
            if simulation_of(env).layout.task == "slot"
            else "Train one with them"
        )
        warnings.warn(
            f"pretrained learned on {spec.id} as it is registered, and may do poorly with your {', '.join(changed)}. "
            f"{advice}.",
            stacklevel=3,
        )
    return shipped_folder(spec.id)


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
