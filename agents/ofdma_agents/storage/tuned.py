"""Read a task's table of tuned constants."""

import functools
import tomllib
from pathlib import Path
from typing import Any

from ofdma_gym.simulation.settings import Settings

FORMAT_VERSION = 1
TUNED_FILE = Path(__file__).with_name("tuned.toml")  # python -m ofdma_experiments.tuning NAME rewrites an agent's cases


@functools.cache
def tuned_cases(path: Path) -> list[dict[str, Any]]:
    content = tomllib.loads(path.read_text(encoding="utf-8"))
    if content.get("format_version") != FORMAT_VERSION:
        raise ValueError(f"{path} is not of format version {FORMAT_VERSION}: install ofdma-gym again")
    return content["case"]


def traits_of(settings: Settings) -> dict[str, str]:
    """What tells one tuned case from another, with what matters most first."""
    pay_for = getattr(settings.task_keywords, "pay_for", None)
    return ({"pay_for": pay_for} if pay_for else {}) | {"link": settings.link, "csi": settings.csi}


def constants_for(agent: str, settings: Settings) -> dict[str, Any]:
    """Those of the agent's case in `TUNED_FILE` that is most like these settings."""

    def likeness(case: dict[str, Any]) -> list[bool]:
        return [case["tuned_on"].get(name) == value for name, value in traits_of(settings).items()]

    return dict(max((case for case in tuned_cases(TUNED_FILE) if case["agent"] == agent), key=likeness)["constants"])
