"""The fair task and its ID."""

import math
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np

from ofdma_gym import checks
from ofdma_gym.kernels.jit import kernel
from ofdma_gym.kernels.model import GOODPUT, Model
from ofdma_gym.kernels.slots import OBSERVATION_LIMIT
from ofdma_gym.simulation.observations import Axes
from ofdma_gym.simulation.part import Preset
from ofdma_gym.simulation.task import Outcome, Task


@kernel
def _grow(totals: np.ndarray, expected: np.ndarray, paid: np.ndarray, uses: int) -> tuple[np.ndarray, np.ndarray]:
    """Add to the (2, B, K) totals. Returns the growth of their logarithms, and its sum over the users."""
    growth, rewards = np.empty(totals.shape), np.zeros(totals.shape[:2])
    for i in range(2):
        for b in range(totals.shape[1]):
            for k in range(totals.shape[2]):
                gained = (paid[b, k] if i else expected[b, k]) / uses
                growth[i, b, k] = math.log1p(gained / totals[i, b, k])
                totals[i, b, k] += gained
                rewards[i, b] += growth[i, b, k]
    return growth, rewards


class FairTask(Task):
    """Proportional fairness: a reward is the growth of Σ ln(ε + a user's mean goodput per subchannel)."""

    @dataclass(frozen=True)
    class Keywords:
        epsilon: Annotated[float, "ε, in bits a channel use."] = 0.01

        def __post_init__(self) -> None:
            object.__setattr__(self, "epsilon", checks.number("epsilon", self.epsilon, 1e-6, 1e3))

    is_sequential = True
    presets: ClassVar[dict[str, Preset]] = {
        "OFDMA-SRA-Fair-v0": Preset(
            "Proportional fairness",
            {
                "task": "fair",
                "n_subchannels": 12,
                "n_users": 6,
                "snr_db": 5.0,
                "pilot_snr_db": 0.0,
                "cell_radius_m": 250.0,
                "shadowing_db": 4.0,
                "speed_kmh": 30.0,
            },
        ),
    }

    def check(self, prior: Model) -> None:
        if prior.kind != GOODPUT or (prior.weights != 1).any():
            raise ValueError("the fair task has its own objective, so it needs utility='goodput' and no weights")

    def fields(self) -> dict[str, Axes]:
        return {"served": ("users",)}  # log₁₀(1 + the user's average so far ÷ ε) / 2

    def reset(self) -> None:
        self._totals = np.full((2, self.n_envs, self.n_users), self.keywords.epsilon)  # expected, then paid

    def settle(self, outcome: Outcome) -> tuple[np.ndarray, np.ndarray]:
        uses = self.n_subchannels * self.settings.horizon
        growth, rewards = _grow(self._totals, outcome.expected, outcome.paid, uses)
        self.reward_by_user, self.paid_by_user = growth[0], growth[1]
        return rewards[0], rewards[1]

    def state(self) -> dict[str, np.ndarray]:
        return {"served": np.minimum(np.log10(self._totals[0] / self.keywords.epsilon) / 2, OBSERVATION_LIMIT)}
