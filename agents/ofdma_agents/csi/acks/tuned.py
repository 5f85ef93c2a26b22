"""The baselines' tuned settings. `python -m ofdma_experiments.tuning feedback` finds them on training seeds."""

import math
from pathlib import Path
from typing import Any

from ofdma_agents.storage.tuned import tuned_cases
from ofdma_gym import checks
from ofdma_gym.simulation.loop import Simulation

TUNED_FILE = Path(__file__).with_name("tuned.toml")


def is_coded(simulation: Simulation) -> bool:
    """Whether error rates fall steeply past a threshold, as NR's do, or gently, as those of uncoded QAM do."""
    return bool(simulation.link.prior.mcs.a.max() > 1)


def tuned_settings(agent: str, simulation: Simulation, chosen: dict[str, Any]) -> dict[str, Any]:
    """The settings of the nearest case that was tuned, overridden by those in `chosen` that are not None."""

    def pace(correlation: float) -> float:
        return math.log(max(1 - correlation**2, 1e-9))

    own_pace = pace(simulation.link.fading.correlation)
    alike = [case for case in tuned_cases(TUNED_FILE) if case["is_coded"] == is_coded(simulation)]
    nearest = min(alike, key=lambda case: abs(pace(case["correlation"]) - own_pace))
    for name in chosen:
        checks.choice(f"setting of {agent}", name, nearest[agent])
    return nearest[agent] | {name: value for name, value in chosen.items() if value is not None}
