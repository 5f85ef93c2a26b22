"""VecEnvs over the native vector environment."""
