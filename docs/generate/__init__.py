"""Fills the parts of the README and the docs that are made from the code and from benchmarks/results."""
