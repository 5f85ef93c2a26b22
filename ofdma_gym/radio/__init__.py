"""The physics, for a batch of environments: how channels fade, and what pilots reveal of them."""
