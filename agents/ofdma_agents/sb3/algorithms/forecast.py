"""The algorithm that trains the fair task's policy."""

from typing import Any

import numpy as np
import torch

from ofdma_agents.sb3.algorithms.relabel import Relabel
from ofdma_agents.sb3.algorithms.replay import Replay

_KEPT_SLOTS, _BATCH = 30_000, 128


class RelabelAndForecast(Relabel):
    """`Relabel`, which also fits the forecasts to how its latest episodes ended."""

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "_episode", "_endings"]

    def _prepare(self, is_new: bool) -> None:
        super()._prepare(is_new)
        if not hasattr(self, "_endings"):
            self._endings, self._episode = Replay(_KEPT_SLOTS), list[Any]()
        if is_new:
            self._episode.clear()

    def _note(self, infos: list[dict[str, Any]], dones: np.ndarray) -> None:
        super()._note(infos, dones)
        self._episode.append(self._last_obs)
        if dones[0]:
            last = self._tensor(np.array([info["terminal_observation"] for info in infos]))
            totals = self.policy.log_totals(self.policy.layout.split(last))
            self._endings.add([self._tensor(np.concatenate(self._episode)), totals.repeat(len(self._episode), 1)])
            self._episode.clear()

    def _loss(self) -> torch.Tensor:
        if not len(self._endings):
            return super()._loss()
        observations, totals = self._endings.sample(_BATCH)
        errors = self.policy.log_forecasts(self.policy.layout.split(observations)) - totals
        return super()._loss() + errors.square().mean()
