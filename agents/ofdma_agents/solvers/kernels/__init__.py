"""Compiled parts of the solvers. From the inside out: options, best_power, response, price_search, rounding, entry."""
