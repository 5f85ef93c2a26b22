"""The paths under which version 0.1 pickled this package's classes, and stand-ins for those that have changed."""

from ofdma_agents.scoring import scores
from ofdma_agents.scoring.scores import Report
from ofdma_agents.tasks.budget import PowerPrice
from ofdma_agents.tasks.fair import GradientDSRA, ProportionalFair, RoundRobin
from ofdma_gym.simulation.old_pickles import StandIn, State

__all__ = ["MOVED", "GradientDSRA", "PowerPrice", "ProportionalFair", "Report", "RoundRobin", "Score"]

MOVED = {
    "ofdma_agents.solvers._solution": ("ofdma_agents.solvers.problems", "Solution"),
    "ofdma_agents._planners": (__name__, "GradientDSRA PowerPrice ProportionalFair RoundRobin"),
    "ofdma_agents._scoring.scores": (__name__, "Report Score"),
    "ofdma_agents._scoring.wrappers": ("ofdma_agents.scoring.wrappers", "RecordRegret VectorRecordRegret _Ledger"),
    "ofdma_agents.sb3._loading": ("ofdma_agents.sb3.loading", "PolicyAgent"),
    "ofdma_agents.sb3._twins": ("ofdma_agents.sb3.twins", "TwinBuffer"),
}


class Score(StandIn):
    successor = scores.Score

    @staticmethod
    def updated(state: State) -> State:
        return state | {"figures": {}}
