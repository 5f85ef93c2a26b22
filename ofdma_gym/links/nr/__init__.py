"""The 5G NR downlink: a user or none on each group of resource blocks, and one transport block a user."""
