"""One policy for every env, built from the axes of its observation and the rows of its action."""
