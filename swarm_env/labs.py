"""Labs: ordinary scenarios, each drawn from a seed. docs/labs.md says what is drawn.

Labs are meant for the `quadrotor` backend. Wherever a scenario is named, `lab-7` is `lab(7)`, and
`hard-lab-7` is `hard_lab(7)`.
"""

from typing import Any

from swarm_env.scenarios import lab_generator
from swarm_env.scenarios.hard_lab_generator import draw_hard_lab
from swarm_env.scenarios.lab_generator import LAST_SEED, draw_lab
from swarm_env.scenarios.scenario import Scenario
from swarm_env.support.checks import whole_number

__all__ = ["BACKEND", "TEST", "TRAINING", "VALIDATION", "hard_lab", "lab"]

BACKEND = "quadrotor"
"""The backend that labs are made for, and that the `labs` suite flies."""
TRAINING = lab_generator.TRAINING
"""Seeds of the labs to learn from."""
VALIDATION = range(1_000_000, 2_000_000)
"""Seeds of the labs to choose settings on."""
TEST = range(2_000_000, 3_000_000)
"""Seeds of the labs to report on, once settings are frozen."""


def lab(seed: int, **overrides: Any) -> Scenario:
    """The lab of a seed, which is the same on every machine and in every release.

    Starts, noise and gusts follow the seed of an episode, and the `labs` suite flies each lab with the lab's
    own seed.

    Args:
        seed: A whole number from 0.
        **overrides: Laid over the lab, as in `Scenario.load`.

    Examples:
        >>> lab(VALIDATION[0], duration=30.0).name
        'lab-1000000'
    """
    seed = whole_number("seed", seed, 0, LAST_SEED)
    return Scenario.load(Scenario.from_data(draw_lab(seed), f"lab-{seed}"), **overrides)


def hard_lab(seed: int, **overrides: Any) -> Scenario:
    """The hard lab of a seed, with a radio, a worse link, more wind and more drones. It is as fixed as `lab`.

    Args:
        seed: A whole number from 0. The three ranges are those of labs.
        **overrides: Laid over the lab, as in `Scenario.load`.

    Examples:
        >>> hard_lab(7).radio.slots
        16
    """
    seed = whole_number("seed", seed, 0, LAST_SEED)
    return Scenario.load(Scenario.from_data(draw_hard_lab(seed), f"hard-lab-{seed}"), **overrides)
