"""Closed curves, as a circle deformed on a sphere or a spline through waypoints, and their phase."""
