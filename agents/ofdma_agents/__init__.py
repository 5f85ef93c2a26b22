"""Who acts: oracle, baseline and learned agents, and their scores against the proven optimum."""

from ofdma_agents import old_paths
from ofdma_agents.deploying import allocate
from ofdma_agents.names import AGENT_NAMES, make_agent
from ofdma_agents.scoring.evaluate import evaluate
from ofdma_agents.scoring.scores import Report, Score
from ofdma_agents.scoring.wrappers import RecordRegret, VectorRecordRegret
from ofdma_gym.old_paths import keep as _keep_paths

__all__ = ["AGENT_NAMES", "RecordRegret", "Report", "Score", "VectorRecordRegret", "allocate", "evaluate", "make_agent"]

_keep_paths(old_paths.MOVED)
