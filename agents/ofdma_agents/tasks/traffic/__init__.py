"""The traffic task: its hindsight bounds, its schedulers and its metrics."""
