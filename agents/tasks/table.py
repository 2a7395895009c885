"""The tasks by the id of their environment."""

from typing import Any

from agents.tasks.standing import STANDING_FULL, STANDING_V0, STANDING_V1
from agents.tasks.task import Task
from agents.tasks.tracking import TRACKING
from farenv.errors import InputError, unknown

TASKS = {task.env_id: task for task in (STANDING_V0, STANDING_V1, TRACKING)}


def task_with_id(env_id: str) -> Task:
    """The task of a registered environment."""
    name = str(env_id).removeprefix("farenv:")
    if name not in TASKS:
        raise unknown("environment", name, TASKS)
    return TASKS[name]


def task_of(options: Any) -> Task:
    """The task of the environment that has these options."""
    if getattr(options, "combiner", None) == "learned":
        return STANDING_FULL
    for task in TASKS.values():
        if isinstance(options, task.options_class) and task.implied.items() <= vars(options).items():
            return task
    raise InputError(f"no environment has the options {options!r}")
