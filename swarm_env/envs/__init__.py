"""Thin forms of the task: PettingZoo parallel and AEC, Gymnasium, and batched arrays."""
