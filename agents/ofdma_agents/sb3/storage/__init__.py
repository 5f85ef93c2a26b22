"""From run folders, .zip files and live models to agents, and from a run's settings to a model."""
