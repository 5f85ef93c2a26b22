"""Scores against the proven optimum: bounds, rollouts, statistics and the regret wrappers."""
