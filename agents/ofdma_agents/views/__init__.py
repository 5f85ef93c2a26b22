"""Other ways for an algorithm to meet an env: by subchannel, by cell, or by weights for a solver."""
