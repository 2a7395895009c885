"""The tracking policy that comes with the package."""

from agents.policies.policy import Policy, load_policy
from agents.tasks.tracking import TrackingTask


def load_tracking_policy() -> Policy:
    """The shipped policy for walking users: the method `policy` in a scenario with motion.

    Returns:
        A policy whose call `(scenario, draws)` gives `farenv.Tracks`, at any array size.
    """
    return load_policy(TrackingTask.shipped_policy)
