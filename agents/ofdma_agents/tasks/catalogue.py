"""Each task's scoring."""

from ofdma_agents.tasks.budget import BudgetScoring
from ofdma_agents.tasks.fair import FairScoring
from ofdma_agents.tasks.scoring import Scoring
from ofdma_agents.tasks.slot import SlotScoring
from ofdma_agents.tasks.traffic.scoring import TrafficScoring
from ofdma_gym.assembly.catalogue import TASKS
from ofdma_gym.simulation.loop import Simulation

SCORINGS: dict[str, type[Scoring]] = {
    "slot": SlotScoring,
    "budget": BudgetScoring,
    "fair": FairScoring,
    "traffic": TrafficScoring,
}


def scoring_of(simulation: Simulation, threads: int = 1) -> Scoring:
    """For its present world. A user's task that names no scoring has no bound, even if it derives from one of ours."""
    task = simulation.task
    built_in = {TASKS[name]: scoring for name, scoring in SCORINGS.items()}
    found = built_in.get(type(task)) or type(task).scoring or Scoring
    if not (isinstance(found, type) and issubclass(found, Scoring)):
        raise ValueError(f"the scoring of {simulation.settings.task} must be a subclass of ofdma_agents.Scoring")
    return found(simulation, threads)
