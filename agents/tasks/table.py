"""Which task a scenario or an environment's id stands for."""

from typing import Any

from agents.tasks.standing import MixTask, StandingTask
from agents.tasks.task import Task
from agents.tasks.tracking import TrackingTask
from farenv.errors import InputError, unknown
from farenv.model.scenario import Scenario

_VERSIONS = {"FluidRelay-v0": 0, "FluidRelay-v1": 1}
_TRACKING_ID = "FluidRelayTracking-v0"


def task_for(scenario: Scenario, mix: bool = False) -> Task:
    """Tracking if the scenario's users move, and else the standing channel; `mix` varies the scenario."""
    if not scenario.has_motion:
        return MixTask() if mix else StandingTask()
    if mix:
        raise InputError("--mix is for standing users")
    return TrackingTask()


def task_with_id(env_id: str) -> tuple[Task, dict[str, Any]]:
    """The task of a registered environment, and the options that its id implies."""
    name = str(env_id).removeprefix("farenv:")
    if name in _VERSIONS:
        return StandingTask(), {"version": _VERSIONS[name]}
    if name != _TRACKING_ID:
        raise unknown("environment", name, [*_VERSIONS, _TRACKING_ID])
    return TrackingTask(), {}
