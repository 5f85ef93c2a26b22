"""The batched core that both environments are thin layers over. Internal to the distribution."""
