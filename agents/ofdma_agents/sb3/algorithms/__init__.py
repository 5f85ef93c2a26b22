"""Our own algorithms, with Stable-Baselines3's interface."""
