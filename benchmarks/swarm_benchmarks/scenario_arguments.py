"""Scenarios as the commands that take several read them."""

import os
import re
from collections.abc import Sequence

from swarm_env import Scenario
from swarm_env.cli.options import load_scenario


def split_variant(text: str) -> list[str]:
    """`SCENARIO+KEY=VALUE+KEY=VALUE` as the scenario and then each assignment."""
    return [text] if os.path.isfile(text) else re.split(r"\+(?=[A-Za-z_][\w.-]*=)", text)  # noqa: PTH113 - a long name must not raise


def load_variant(text: str, settings: Sequence[str] = ()) -> Scenario:
    """The scenario, with `settings` over it, and its own assignments over those."""
    source, *own = split_variant(text)
    return load_scenario(source, [*settings, *own])
