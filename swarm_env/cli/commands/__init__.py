"""One module for each command of `swarm-env`, named after it, with a function `command`."""
