"""Stand-ins for the classes that releases pickled, and whose names or attributes have changed."""

from ofdma_agents.links.paper.baselines import EqualPower as DeafEqualPower
from ofdma_agents.links.paper.solvers import DSRA as DeafDSRA
from ofdma_agents.scoring import scores
from ofdma_agents.scoring.scores import Report
from ofdma_agents.tasks.slot import SlotScoring as CellsScoring
from ofdma_agents.tasks.slot import SlotScoring as FeedbackScoring
from ofdma_gym.old.version_02 import StandIn, State

__all__ = ["CellsScoring", "DeafDSRA", "DeafEqualPower", "FeedbackScoring", "Report", "Score"]


class Score(StandIn):
    successor = scores.Score

    @staticmethod
    def updated(state: State) -> State:
        return state | {"figures": {}}
