"""The policies that come with the package."""

import warnings
from pathlib import Path
from typing import Any

import gymnasium as gym

from ofdma_agents.base.envs import base_of, simulation_of
from ofdma_gym import ENV_IDS
from ofdma_gym.assembly.keywords import read_settings
from ofdma_gym.simulation.settings import is_same_value

SHIPPED = ("pretrained", "generalist")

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
    settings = simulation_of(env).upcoming.settings
    own = read_settings(dict(gym.spec(spec.id).kwargs)).as_keywords()
    changed = [
        keyword
        for keyword, value in settings.as_keywords().items()
        if keyword not in _HARMLESS and not is_same_value(value, own.get(keyword))
    ]
    if changed:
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
