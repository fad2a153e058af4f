"""Replaying logged flights of real Crazyflies through a backend."""
