"""Schedulers that learn the channel from acknowledgements."""
