"""The kinds of channel-state information: what the scheduler is told, and the belief under which it is scored."""
