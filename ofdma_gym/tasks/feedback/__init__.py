"""The scheduler learns the channel from acknowledgements. docs/feedback.md describes the task."""

from ofdma_gym.tasks.feedback.task import FeedbackTask

TASK = FeedbackTask
