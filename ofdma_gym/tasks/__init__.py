"""The tasks: what carries over from slot to slot, and what it is worth. Subclass `Task` to write your own."""

from ofdma_gym.simulation.task import Outcome, Task
from ofdma_gym.tasks.checking import check_task

__all__ = ["Outcome", "Task", "check_task"]
