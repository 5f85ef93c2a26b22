"""The built-in parts, by the values of the keywords that name them, and the IDs that they bring."""

from typing import Any, NamedTuple

from ofdma_gym import checks
from ofdma_gym.csi.acks.csi import Acks
from ofdma_gym.csi.cqi.csi import CQI
from ofdma_gym.csi.pilots import Pilots
from ofdma_gym.importing import imported
from ofdma_gym.links.cells.link import CellsLink
from ofdma_gym.links.nr.link import NRLink
from ofdma_gym.links.paper.link import PaperLink
from ofdma_gym.simulation.csi import CSI
from ofdma_gym.simulation.link import Link
from ofdma_gym.simulation.part import Part
from ofdma_gym.simulation.task import Task
from ofdma_gym.tasks.budget import BudgetTask
from ofdma_gym.tasks.fair import FairTask
from ofdma_gym.tasks.slot import SlotTask
from ofdma_gym.tasks.traffic.task import TrafficTask

LINKS: dict[str, type[Link]] = {"paper": PaperLink, "nr": NRLink}
CELL_LINKS: dict[str, type[Link]] = {"paper": CellsLink}  # their forms with several cells
CSIS: dict[str, type[CSI]] = {"pilots": Pilots, "acks": Acks, "cqi": CQI}
TASKS: dict[str, type[Task]] = {"slot": SlotTask, "budget": BudgetTask, "fair": FairTask, "traffic": TrafficTask}
# Values of `task` that stand for the slot task with these keywords.
SPELLINGS: dict[str, dict[str, Any]] = {"cells": {"n_cells": 3}, "feedback": {"csi": "acks"}}

# Programs may rely on the order of the IDs, so a new part goes last.
_WITH_IDS: tuple[type[Part], ...] = (SlotTask, BudgetTask, FairTask, CellsLink, Acks, TrafficTask, NRLink, CQI)
PRESETS = {env_id: preset for part in _WITH_IDS for env_id, preset in part.presets.items()}

# Each part that a keyword names, by how it is written.
CHOICES: dict[str, type[Part]] = {
    f'{keyword}="{name}"': part
    for keyword, parts in (("link", LINKS), ("csi", CSIS), ("task", TASKS))
    for name, part in parts.items()
}
_ASKED_AS = {part: choice for choice, part in CHOICES.items()} | dict.fromkeys(CELL_LINKS.values(), "n_cells > 1")


class Combination(NamedTuple):
    link: type[Link]
    csi: type[CSI]
    task: type[Task]
    name: str  # the task's, then what is not the paper's, as in "fair+acks". A spelling names its own combination.

    @property
    def is_sequential(self) -> bool:
        return self.task.is_sequential or self.csi.is_sequential


def combination(link: Any, n_cells: int, csi: Any, task: Any) -> Combination:
    """The classes that these keywords name."""
    link_class, csi_class = LINKS[checks.choice("link", link, LINKS)], CSIS[checks.choice("csi", csi, CSIS)]
    own_task, has_cells = task_class(task), n_cells > 1 or task == "cells"
    if has_cells and link not in CELL_LINKS:
        raise ValueError(f"link={link!r} has one cell, since {link_class.why_one_cell}")
    others = [link] * (link != "paper") + ["cells"] * has_cells + [csi] * (csi != "pilots")
    name = "+".join(["slot" if task in SPELLINGS else task, *others])
    name = {"slot+cells": "cells", "slot+acks": "feedback"}.get(name, name)
    return Combination(CELL_LINKS[link] if has_cells else link_class, csi_class, own_task, name)


def task_class(task: Any) -> type[Task]:
    """The class that the keyword `task` names."""
    if isinstance(task, type):
        raise ValueError(f"name the task as text, so that it can be stored: task='{task.__module__}:{task.__name__}'")
    if not (isinstance(task, str) and ":" in task):
        return TASKS.get(checks.choice("task", task, [*TASKS, *SPELLINGS]), SlotTask)
    found = imported("task", task)
    if not (isinstance(found, type) and issubclass(found, Task)):
        raise ValueError(f"the task {task} must be a subclass of ofdma_gym.tasks.Task")
    return found


def example_of(part: type[Part]) -> str:
    """How a part is asked for, with an ID that has it."""
    return _ASKED_AS[part] + "".join(f", as in {env_id}" for env_id in list(part.presets)[:1])


def summary_of(part: type[Part]) -> str:
    return (part.__doc__ or "").partition("\n")[0]
