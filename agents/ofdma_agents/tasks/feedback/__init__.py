"""The feedback task: the genie's bound, and schedulers that learn the channel from acknowledgements."""

from ofdma_agents.tasks.feedback.bayesian import ParticleDSRA, Thompson
from ofdma_agents.tasks.feedback.olla import OLLA
from ofdma_agents.tasks.feedback.scoring import FeedbackScoring

__all__ = ["OLLA", "ParticleDSRA", "Thompson"]

SCORING = FeedbackScoring
