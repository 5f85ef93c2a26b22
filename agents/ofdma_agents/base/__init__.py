"""What all else builds on: the base of the agents, their envs, their seeds, and the tally of what they earn."""
