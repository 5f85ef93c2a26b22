"""Training runs: their settings, their loop, and what they store."""
