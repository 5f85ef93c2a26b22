"""Each link's oracle, and the agents that act on it in any task."""
