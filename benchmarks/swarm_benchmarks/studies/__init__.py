"""The experiments behind the tables in the docs. Each has a command of `swarm-bench`."""
