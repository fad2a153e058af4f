"""Seeds for training that no evaluation uses."""

import numpy as np

FIRST_TRAINING_SEED = 2**61
"""Training episodes have seeds from here up, so none is ever an evaluation episode."""


def iteration_seeds(seed: int, iteration: int) -> tuple[int, int]:
    """The first world's seed and the optimiser's, for one iteration. They depend on nothing before it."""
    sequence = np.random.SeedSequence(seed, spawn_key=(iteration,))
    worlds, optimiser = sequence.generate_state(2, np.uint64).tolist()
    return FIRST_TRAINING_SEED + worlds % FIRST_TRAINING_SEED, optimiser % 2**32
