"""Who acts: oracle, baseline and learned agents, and their scores against the proven optimum."""

from ofdma_agents.making.deploying import allocate
from ofdma_agents.making.names import AGENT_NAMES, make_agent
from ofdma_agents.old import paths as _paths
from ofdma_agents.scoring.evaluate import evaluate
from ofdma_agents.scoring.regret import RecordRegret, VectorRecordRegret
from ofdma_agents.scoring.scores import Report, Score
from ofdma_agents.tasks.scheduler import Scheduler
from ofdma_agents.tasks.scoring import Scoring
from ofdma_gym.old.paths import keep as _keep_paths

__all__ = [
    "AGENT_NAMES",
    "RecordRegret",
    "Report",
    "Scheduler",
    "Score",
    "Scoring",
    "VectorRecordRegret",
    "allocate",
    "evaluate",
    "make_agent",
]

_keep_paths(__name__, _paths.MOVED)
