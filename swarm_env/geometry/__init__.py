"""The SO(3) embedding: a circle deformed into a closed curve on a sphere, and the phase that inverts it."""
