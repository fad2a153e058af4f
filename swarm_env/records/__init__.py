"""A run on disk: a folder with `run.json` and `trajectory.csv`. docs/formats.md describes both."""
