"""Making a vehicle follow a moving reference point, for any policy."""
