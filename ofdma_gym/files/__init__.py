"""Readers of the files that users bring: channel traces, BLER curves and scenarios."""
