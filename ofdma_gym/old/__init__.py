"""What keeps the pickles and files of earlier releases opening. Nothing else depends on it."""
