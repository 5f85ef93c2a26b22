"""CQI reports, with late acknowledgements."""
