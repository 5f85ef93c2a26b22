"""The links: what may be sent, and what it delivers. Each has its keywords, its actions and its IDs."""
