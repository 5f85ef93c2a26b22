"""Several cells share the subchannels, and interfere. docs/cells.md describes them."""
