"""The budget task and its ID."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from ofdma_gym.kernels.model import POWER, SHARE
from ofdma_gym.simulation.observations import Axes
from ofdma_gym.simulation.part import Preset
from ofdma_gym.simulation.task import Outcome, Task

_CRUMBS = 1e-30  # less energy than this is what rounding left over


class BudgetTask(Task):
    """One store of energy lasts the episode."""

    is_sequential = True
    chooses_spending = True
    follows_channel = False
    presets: ClassVar[dict[str, Preset]] = {
        "OFDMA-SRA-Budget-v0": Preset(
            "One energy budget for the episode",
            {
                "task": "budget",
                "n_subchannels": 8,
                "n_users": 2,
                "n_taps": 1,
                "snr_db": -5.0,
                "pilot_snr_db": 0.0,
                "speed_kmh": 30.0,
            },
        ),
    }

    def fields(self) -> dict[str, Axes]:
        return {"energy_left": ()}  # as a fraction of the episode's

    def reset(self) -> None:
        self.available *= self.settings.horizon

    def settle(self, outcome: Outcome) -> tuple[np.ndarray, np.ndarray]:
        self.available = self.available - (outcome.parts[..., SHARE] * outcome.parts[..., POWER]).sum(axis=(1, 2))
        self.available[self.available < _CRUMBS] = 0.0
        return super().settle(outcome)

    def state(self) -> dict[str, np.ndarray]:
        return {"energy_left": self.available / self.power / self.settings.horizon}

    def available_in(self, state: Mapping[str, np.ndarray], n_observations: int) -> np.ndarray:
        return self.power * self.settings.horizon * state["energy_left"]

    def gauges(self, index: int) -> dict[str, float]:
        return {"energy left": float(self.state()["energy_left"][index])}
