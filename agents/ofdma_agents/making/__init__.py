"""Make an agent from a name, a file or a user's object, and apply it."""
