"""Each user has a queue of packets with deadlines. docs/traffic.md describes the task."""

from ofdma_gym.tasks.traffic.task import TrafficTask

TASK = TrafficTask
