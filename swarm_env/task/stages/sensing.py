"""The faults and the sensors, in the order in which they run and in which their columns stand."""

from typing import Any

from swarm_env.task.stages.base import Stage
from swarm_env.task.stages.link import Alone, Link
from swarm_env.task.stages.nearby import Nearby
from swarm_env.task.stages.noise import Noise
from swarm_env.task.stages.radio import Radio

SENSING: list[type[Stage[Any]]] = [Noise, Link, Alone, Nearby, Radio]
