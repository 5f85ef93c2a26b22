"""Each built-in task's bound, baselines and figures. A module has its task's name, and calls its class `SCORING`."""

import functools
import importlib
import pkgutil

from ofdma_agents.scoring.task import Scoring
from ofdma_gym.simulation.batch import Simulation
from ofdma_gym.tasks import built_in_tasks


@functools.cache
def built_in_scorings() -> dict[str, type[Scoring]]:
    modules = {module.name for module in pkgutil.iter_modules(__path__)}
    return {name: importlib.import_module(f"{__name__}.{name}").SCORING for name in built_in_tasks() if name in modules}


def scoring_of(simulation: Simulation, threads: int = 1) -> Scoring:
    """A task with no module here, such as a user's, is scored with no bound."""
    return built_in_scorings().get(simulation.settings.task, Scoring)(simulation, threads)
