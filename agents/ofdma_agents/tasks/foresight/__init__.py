"""Bounds that charge for foresight, by information relaxation. docs/scoring.md has the proof."""
