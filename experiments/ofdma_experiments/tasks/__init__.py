"""Each task's learners, their settings and its part of the benchmark, from the TOML file that has its name.

training/defaults.toml describes the format, and holds for all that a task's file leaves out.
"""

import functools
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import gymnasium as gym

from ofdma_gym import ENV_IDS, checks
from ofdma_gym.assembly.keywords import combination_in
from ofdma_gym.registry import known_id

_DEFAULTS = Path(__file__).parent.parent / "training" / "defaults.toml"

Table = dict[str, Any]


class Recipes:
    """A task's file as it applies to one ID."""

    def __init__(self, env_id: str, task: str) -> None:
        self.task, self._table = task, _for_id(_read(_DEFAULTS), env_id)
        name = "combined" if "+" in task else task
        path = Path(__file__).with_name(f"{name}.toml") if name.isidentifier() else None
        if path and path.is_file():
            own = _for_id(_read(path), env_id)
            for name in own:
                checks.choice(f"key of {path.name}", name, self._table)
            self._table = _merged(self._table, own)
        by_task, algorithms = self._table["grid"], self._table["train"]["grid"]
        added = by_task.get(task.partition("+")[0], by_task["other"])
        self._table = _merged(self._table, {"train": {"grid": dict.fromkeys(algorithms, added)}})
        self.policy: str = self._table["policy"]
        self.algorithm: str = self._table["algorithm"]
        self.fallback: str = self._table["fallback"]
        self.validation: Table = self._table["validation"]
        self.scored_slots: int = self._table["benchmark"]["slots"]
        self.learners: list[Table] = self._table["benchmark"]["learners"]
        self.on_request: list[Table] = self._table["benchmark"]["on_request"]

    def settings(self, through: str | None) -> dict[str, dict[str, Table]]:
        """By policy, and then by algorithm."""
        tables = self._table["through"]
        return tables[checks.choice("through", through, tables)] if through is not None else self._table["train"]


def recipes_for(env_id: str, keywords: Mapping[str, Any] | None = None) -> Recipes:
    """`keywords` may give the ID another link, CSI or task."""
    env_id = known_id(env_id)
    return Recipes(env_id, combination_in({**gym.spec(env_id).kwargs, **(keywords or {})}).name)


@functools.cache
def _read(path: Path) -> Table:
    return tomllib.loads(path.read_text(encoding="utf-8"))


def _for_id(table: Table, env_id: str) -> Table:
    """At any depth, a table named after this ID overrides the one around it, and those of other IDs are dropped."""
    common = {
        name: _for_id(value, env_id) if isinstance(value, dict) else value
        for name, value in table.items()
        if name not in ENV_IDS
    }
    return _merged(common, table.get(env_id, {}))


def _merged(base: Table, over: Table) -> Table:
    tables = [name for name in over if isinstance(over[name], dict) and isinstance(base.get(name), dict)]
    return base | over | {name: _merged(base[name], over[name]) for name in tables}
