"""What stands between a wanted setpoint and the drone, in simulators and on hardware; see docs/shield.md."""
