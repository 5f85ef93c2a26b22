"""What a scheduler makes of each kind of CSI: its estimate, and the agents that track it."""
