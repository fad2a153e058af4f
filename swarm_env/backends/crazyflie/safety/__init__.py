"""The checks on the ground, at take-off and in flight."""
