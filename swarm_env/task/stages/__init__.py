"""The stages of a step, one to a file. `task/core.py` puts them in order."""
