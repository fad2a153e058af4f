"""The one implementation of the task, on arrays shaped (worlds, drones, ...)."""
