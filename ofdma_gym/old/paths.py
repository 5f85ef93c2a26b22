"""Pickles, run folders and Stable-Baselines3's .zip files name classes by path. This keeps old paths leading on."""

import importlib
import sys
import types
from collections.abc import Mapping
from importlib.machinery import ModuleSpec
from typing import Any

# Each path that a release had, with the modules that now hold its classes. A package stands for the modules in it too.
MOVED = {
    # Version 0.1
    "_allocation": "allocation",
    "_files": "files",
    "_kernels": "kernels",
    "_mcs_fit": "mcs",
    "_radio": "radio",
    "_slot": "slot",
    "envs._actions": "links.paper.actions",
    "envs._observations": "old.version_01",
    "envs._settings": "old.version_01",
    "envs._simulation": "old.version_01",
    "envs._tasks": "old.version_01",
    "envs._viewer": "envs.viewer",
    # Version 0.2
    "_beliefs": "beliefs",
    "_mcs": "mcs",
    "envs._parallel": "envs.per_cell",
    "envs._single": "envs.single",
    "envs._vector": "envs.vector",
    "rendering.viewer": "envs.viewer",
    "simulation.actions": "links.paper.actions",
    "simulation.batch": "old.version_02",
    "simulation.foresight": "old.version_02",
    "tasks.cells": "links.cells",
    "tasks.cells.simulation": "old.version_02",
    "tasks.cells.task": "old.version_02",
    "tasks.feedback": "csi.acks",
    "tasks.feedback.genie": "radio.genie",
    "tasks.feedback.task": "old.version_02",
}


class _Finder:
    """Imports an old path as a module with the names of today's. Nothing is loaded until a path is asked for."""

    def __init__(self, package: str, moved: Mapping[str, str]) -> None:
        self._package, self._moved = package, moved

    def _homes_of(self, path: str) -> list[str]:
        package, _, inner = path.partition(".")
        parent, _, name = inner.rpartition(".")
        if package != self._package:
            return []
        if inner in self._moved:
            return [f"{package}.{home}" for home in self._moved[inner].split()]
        return [f"{package}.{self._moved[parent]}.{name}"] if parent in self._moved else []

    def find_spec(self, path: str, *_: Any) -> ModuleSpec | None:
        return ModuleSpec(path, self, is_package=True) if self._homes_of(path) else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """A plain module will do."""

    def exec_module(self, module: types.ModuleType) -> None:
        for home in map(importlib.import_module, self._homes_of(module.__name__)):
            vars(module).update({name: value for name, value in vars(home).items() if not name.startswith("__")})


def keep(package: str, moved: Mapping[str, str]) -> None:
    """Make these paths inside a package importable. The finder goes first, since an update may leave their folders."""
    sys.meta_path.insert(0, _Finder(package, moved))
