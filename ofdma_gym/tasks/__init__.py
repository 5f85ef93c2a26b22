"""The tasks. Subclass `Task` to write your own. Each module here is a built-in one, and calls its class `TASK`."""

import functools
import importlib
import pkgutil
from typing import Any

from ofdma_gym import checks
from ofdma_gym.importing import imported
from ofdma_gym.simulation.task import Outcome, Task

__all__ = ["Outcome", "Task"]

_FIRST = ("slot", "budget", "fair")  # programs may rely on the order of the first IDs


@functools.cache
def built_in_tasks() -> dict[str, type[Task]]:
    names = dict.fromkeys([*_FIRST, *(module.name for module in pkgutil.iter_modules(__path__))])
    return {name: importlib.import_module(f"{__name__}.{name}").TASK for name in names}


def task_class(task: Any) -> type[Task]:
    """The class that the keyword `task` names."""
    if isinstance(task, type):
        raise ValueError(f"name the task as text, so that it can be stored: task='{task.__module__}:{task.__name__}'")
    if not (isinstance(task, str) and ":" in task):
        return built_in_tasks()[checks.choice("task", task, built_in_tasks())]
    found = imported("task", task)
    if not (isinstance(found, type) and issubclass(found, Task)):
        raise ValueError(f"the task {task} must be a subclass of ofdma_gym.tasks.Task")
    return found
