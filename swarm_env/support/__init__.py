"""Helpers that know nothing of swarms."""
