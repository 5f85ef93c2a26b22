"""The baselines' constants. `python -m ofdma_experiments.tuning traffic` finds them on training seeds."""

from pathlib import Path
from typing import Any

from ofdma_agents.storage.tuned import tuned_cases
from ofdma_gym.simulation.loop import Simulation

TUNED_FILE = Path(__file__).with_name("tuned.toml")


def tuned_constants(agent: str, simulation: Simulation) -> dict[str, Any]:
    """Those of the ID that pays for the same thing."""
    (case,) = (one for one in tuned_cases(TUNED_FILE) if one["pay_for"] == simulation.task.keywords.pay_for)
    return dict(case[agent])
