"""The traffic task: its hindsight bounds, its schedulers, its figures and its learned policy."""

from ofdma_agents.tasks.traffic.scoring import TrafficScoring

SCORING = TrafficScoring
