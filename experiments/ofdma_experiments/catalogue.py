"""What each ID and each agent is, in a few words."""

import functools
import tomllib
from pathlib import Path
from typing import Any

import gymnasium as gym

from ofdma_agents import AGENT_NAMES
from ofdma_agents.base.envs import simulation_of
from ofdma_agents.base.shipped import SHIPPED
from ofdma_agents.making.names import TEXTBOOK
from ofdma_agents.tasks.catalogue import scoring_of
from ofdma_gym import ENV_IDS
from ofdma_gym.assembly.catalogue import PRESETS, SPELLINGS

UNTRAINED = "untrained"  # with a hyphen and a learner's name, it is that learner's policy before any training
BASELINE_KINDS = ("textbook rule", "baseline")
_UNKNOWN = {"knows": "not stated", "calls": "not stated"}


@functools.cache
def _catalogue() -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))


def about_agent(name: str) -> dict[str, str]:
    """What it `knows` and `calls`, and for some learners how they were `taught`. Of a user's agent nothing is known."""
    if name.startswith(TEXTBOOK) and name in AGENT_NAMES:
        rule = name.removeprefix(TEXTBOOK)
        return about_agent(rule) | {"is": f"{rule}, with no tuning"}
    if (learner := name.removeprefix(f"{UNTRAINED}-")) != name and learner in _catalogue()["learners"]:
        return about_agent(learner) | {
            "taught": "It has the first weights of training seed 0, and has learned nothing."
        }
    return (_catalogue()["agents"] | _catalogue()["learners"]).get(name, _UNKNOWN)


def kind_of(name: str, is_tuned: bool) -> str:
    """One of `BASELINE_KINDS`, "stock algorithm", "learner", "untrained", or "yours"."""
    catalogue = _catalogue()
    if name in catalogue["learners"] or name in SHIPPED:
        return "stock algorithm" if name in catalogue["stock_algorithms"] else "learner"
    if name in AGENT_NAMES:
        is_textbook = name.removeprefix(TEXTBOOK) in catalogue["textbook_rules"] and not is_tuned
        return "textbook rule" if is_textbook else "baseline"
    return UNTRAINED if name.removeprefix(f"{UNTRAINED}-") in catalogue["learners"] else "yours"


def classic_rule(env: Any) -> str:
    """The strongest of the env's baselines that textbooks have, as tuned. Those are quick, unlike the solvers."""
    baselines = scoring_of(simulation_of(env)).baselines
    return next((name for name in baselines if name in _catalogue()["textbook_rules"]), "equal-power")


def list_ids() -> list[dict[str, Any]]:
    rows = []
    for env_id in ENV_IDS:
        simulation = simulation_of(gym.make(env_id, disable_env_checker=True))
        settings, layout = simulation.settings, simulation.layout
        kind = "slot" if settings.task in SPELLINGS else settings.task
        parts = {"link": settings.link, "cells": settings.n_cells, "csi": settings.csi, "kind": kind}
        sizes = {"subchannels": layout.n_subchannels, "users": layout.n_users}
        rows.append({"id": env_id, "task": layout.task, **parts, **sizes, "is": PRESETS[env_id].about})
    return rows


def list_agents() -> list[dict[str, Any]]:
    """An agent's tasks are those of the IDs on which it can act."""
    simulations = [simulation_of(gym.make(env_id, disable_env_checker=True)) for env_id in ENV_IDS]
    agents = {one.layout.task: [*scoring_of(one).all_agents(), "pretrained", "grid"] for one in simulations}
    agents["slot"].append("generalist")
    rows = []
    for name in AGENT_NAMES:
        homes = [task for task in agents if name.removeprefix(TEXTBOOK) in agents[task]]
        rows.append({"agent": name, "tasks": ["any"] if len(homes) == len(agents) else homes, **about_agent(name)})
    return rows
