"""The NR link's oracle. `oracle.py` is its face, over a local search and an exact one that share `envelopes.py`."""
