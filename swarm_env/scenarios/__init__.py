"""What is flown: the scenario's tables, their limits, and the built-in scenarios."""
