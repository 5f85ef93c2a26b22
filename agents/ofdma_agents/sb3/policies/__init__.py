"""Our policies. A run stores only tensors, so each one's architecture is part of its format."""
