"""Compiled code: the expected utility of an option, and the per-slot work of the environments."""
