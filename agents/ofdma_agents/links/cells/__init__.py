"""Several cells: their certified bound, and their baselines."""
