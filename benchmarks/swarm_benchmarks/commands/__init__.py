"""One module for each command of `swarm-bench`, named after it, with a function `command`."""
