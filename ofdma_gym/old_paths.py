"""Pickles and Stable-Baselines3's .zip files name each class by its module's path. This keeps old paths leading on."""

import importlib
import sys
import types
from collections.abc import Mapping
from typing import Any

_STAND_INS = "ofdma_gym.simulation.old_pickles"  # for the classes whose attributes have changed as well

# Each path of version 0.1, with the module that now has its classes, and their names.
MOVED = {
    "ofdma_gym._allocation": ("ofdma_gym.allocation", "Allocation"),
    "ofdma_gym._mcs_fit": ("ofdma_gym._mcs", "MCSFit"),
    "ofdma_gym._slot": ("ofdma_gym.slot", "Slot"),
    "ofdma_gym._files.axes": ("ofdma_gym.files.axes", "Layout"),
    "ofdma_gym._files.traces": ("ofdma_gym.files.traces", "Trace"),
    "ofdma_gym._kernels.model": ("ofdma_gym.kernels.model", "Model"),
    "ofdma_gym._radio.estimators": ("ofdma_gym.radio.estimators", "KalmanEstimator ModelEstimator"),
    "ofdma_gym._radio.fading": ("ofdma_gym.radio.fading", "Cell RayleighFading"),
    "ofdma_gym._radio.learned": ("ofdma_gym.radio.learned", "LearnedFading"),
    "ofdma_gym._radio.noise": ("ofdma_gym.radio.noise", "Noise"),
    "ofdma_gym._radio.sources": ("ofdma_gym.radio.sources", "ModelSource TraceSource"),
    "ofdma_gym.envs._actions": ("ofdma_gym.simulation.actions", "Actions"),
    "ofdma_gym.envs._viewer": ("ofdma_gym.rendering.viewer", "Viewer"),
    "ofdma_gym.envs._observations": (_STAND_INS, "Layout ObservationBox"),
    "ofdma_gym.envs._settings": (_STAND_INS, "Settings"),
    "ofdma_gym.envs._simulation": (_STAND_INS, "Played Simulation"),
    "ofdma_gym.envs._tasks": (_STAND_INS, "BudgetTask FairTask SlotTask"),
}


class _OldModule(types.ModuleType):
    """Imports nothing until one of its classes is asked for."""

    def __init__(self, path: str, home: str = "", names: str = "") -> None:
        super().__init__(path)
        self._home, self._names = home, names.split()

    def __getattr__(self, name: str) -> Any:
        if name not in self._names:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(self._home), name)


def keep(moved: Mapping[str, tuple[str, str]]) -> None:
    """Make these paths importable, and with them any private package of theirs that is gone too."""
    for path, (home, names) in moved.items():
        sys.modules[path] = _OldModule(path, home, names)
        package = path.rpartition(".")[0]
        if package.rpartition(".")[2].startswith("_"):
            sys.modules.setdefault(package, _OldModule(package))
