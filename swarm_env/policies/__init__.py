"""What a policy is, what it may know, and how one is found by name."""

from swarm_env.policies.base import Policy
from swarm_env.policies.making import CHECKPOINT, is_checkpoint, make_policy, split_checkpoint
from swarm_env.policies.view_policy import ViewPolicy
from swarm_env.task.context import PolicyContext, context_for

__all__ = [
    "CHECKPOINT",
    "Policy",
    "PolicyContext",
    "ViewPolicy",
    "context_for",
    "is_checkpoint",
    "make_policy",
    "split_checkpoint",
]
