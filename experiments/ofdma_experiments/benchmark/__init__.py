"""The benchmark: its jobs, where they run, and the leaderboard."""
