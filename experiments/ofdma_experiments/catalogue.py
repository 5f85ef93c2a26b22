"""What each ID and each agent is, in a few words."""

import functools
import tomllib
from pathlib import Path
from typing import Any

import gymnasium as gym

from ofdma_agents import AGENT_NAMES
from ofdma_agents.envs import simulation_of
from ofdma_agents.tasks import built_in_scorings
from ofdma_gym import ENV_IDS

_UNKNOWN = {"knows": "not stated", "calls": "not stated"}


@functools.cache
def _catalogue() -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))


def about_agent(name: str) -> dict[str, str]:
    """What it `knows` and `calls`, and for some learners how they were `taught`. Of a user's agent nothing is known."""
    return (_catalogue()["agents"] | _catalogue()["learners"]).get(name, _UNKNOWN)


def list_ids() -> list[dict[str, Any]]:
    rows = []
    for env_id in ENV_IDS:
        layout = simulation_of(gym.make(env_id, disable_env_checker=True)).layout
        sizes = {"subchannels": layout.n_subchannels, "users": layout.n_users}
        rows.append({"id": env_id, "task": layout.task, **sizes, "is": _catalogue()["ids"][env_id]})
    return rows


def list_agents() -> list[dict[str, Any]]:
    rows = []
    for name in AGENT_NAMES:
        homes = [task for task, scoring in built_in_scorings().items() if name in scoring.agents]
        if name in ("dsra", "equal-power", "random", "pretrained"):
            homes = ["any"]
        elif name == "generalist":
            homes = ["slot"]
        elif name in ("csra", "exact-dsra", "estimate-as-truth", "fp-rus"):
            homes = [task for task, one in built_in_scorings().items() if one.suits_common_agents or task in homes]
        rows.append({"agent": name, "tasks": homes, **about_agent(name)})
    return rows
