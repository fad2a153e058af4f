"""Drone swarms that spread evenly along closed 3D curves, as a PettingZoo environment.

docs/architecture.md says which names are stable.
"""

import importlib.metadata

from swarm_env import columns, encircle_v0, labs
from swarm_env.envs import registration as _registration
from swarm_env.envs.batch import BatchEnv
from swarm_env.episodes import evaluate
from swarm_env.errors import SwarmEnvError
from swarm_env.geometry.curve import Curve
from swarm_env.policies import Policy, PolicyContext, ViewPolicy, make_policy
from swarm_env.records.reading import Run, load_run
from swarm_env.scenarios.scenario import Scenario
from swarm_env.task.learner import LearnerView
from swarm_env.task.metrics import Metrics
from swarm_env.task.step import Step
from swarm_env.task.view import View

__all__ = [
    "BatchEnv",
    "Curve",
    "LearnerView",
    "Metrics",
    "Policy",
    "PolicyContext",
    "Run",
    "Scenario",
    "Step",
    "SwarmEnvError",
    "View",
    "ViewPolicy",
    "columns",
    "encircle_v0",
    "evaluate",
    "labs",
    "load_run",
    "make_policy",
]
__version__ = importlib.metadata.version("swarm-env")

_registration.register()
