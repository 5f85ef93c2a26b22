"""The NR link: a search over sets of groups is its oracle."""
