"""Schedulers that have CQI reports and acknowledgements."""
