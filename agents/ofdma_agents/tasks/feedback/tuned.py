"""The baselines' tuned settings. `python -m ofdma_experiments.tune_feedback` finds them on training seeds."""

import functools
import math
import tomllib
from pathlib import Path
from typing import Any

from ofdma_gym.simulation.batch import Simulation

FORMAT_VERSION = 1
TUNED_FILE = Path(__file__).with_name("tuned.toml")


@functools.cache
def _cases() -> list[dict[str, Any]]:
    content = tomllib.loads(TUNED_FILE.read_text(encoding="utf-8"))
    if content.get("format_version") != FORMAT_VERSION:
        raise ValueError(f"{TUNED_FILE} is not of format version {FORMAT_VERSION}: install ofdma-gym again")
    return content["case"]


def is_coded(simulation: Simulation) -> bool:
    """Whether error rates fall steeply past a threshold, as NR's do, or gently, as those of uncoded QAM do."""
    return bool(simulation.prior.mcs.a.max() > 1)


def tuned_settings(agent: str, simulation: Simulation, chosen: dict[str, Any]) -> dict[str, Any]:
    """The settings of the nearest case that was tuned, overridden by those in `chosen` that are not None."""

    def pace(correlation: float) -> float:
        return math.log(max(1 - correlation**2, 1e-9))

    own_pace = pace(simulation.fading.correlation)
    alike = [case for case in _cases() if case["is_coded"] == is_coded(simulation)]
    nearest = min(alike, key=lambda case: abs(pace(case["correlation"]) - own_pace))
    return nearest[agent] | {name: value for name, value in chosen.items() if value is not None}
