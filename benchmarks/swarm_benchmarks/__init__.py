"""Reproducing the paper, training, comparing policies and measuring speed: the `swarm-bench` command."""
