"""Who acts: oracle, baseline and learned agents, and their scores against the proven optimum."""

from ofdma_agents.names import AGENT_NAMES, make_agent
from ofdma_agents.scoring.evaluate import evaluate
from ofdma_agents.scoring.scores import Report, Score
from ofdma_agents.scoring.wrappers import RecordRegret, VectorRecordRegret

__all__ = ["AGENT_NAMES", "RecordRegret", "Report", "Score", "VectorRecordRegret", "evaluate", "make_agent"]
