"""Each user has a queue of packets with deadlines. docs/traffic.md describes the task."""
