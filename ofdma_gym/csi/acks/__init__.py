"""The scheduler learns the channel from acknowledgements. docs/feedback.md describes this."""
