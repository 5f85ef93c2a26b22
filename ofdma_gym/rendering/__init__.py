"""Frames, as pixels, as text or in a window. Internal to the distribution."""
