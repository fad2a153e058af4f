"""The `swarm-env` command, and what `swarm-bench` shares with it."""
