"""The pilot's process, which owns the drones, and the backend's handle on it."""
