"""How a policy was made, and where it has never been."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from farenv.documents import check_keys
from farenv.errors import InputError, whole_number
from farenv.model.keys import KEYS, PATH_KEYS
from farenv.model.scenario import Scenario

# These describe other relays, or repeat another key.
_IDLE_KEYS = ("ris_", "af_", "carrier_hz")
_MOST_KEYS_NAMED = 4


@dataclass(frozen=True, kw_only=True)
class TrainingRecord:
    """What went into a policy's weights, in the order of the attributes.

    Attributes:
        cloned_from: The teacher of its warm start, if it had one.
        demonstrations: The episodes of that teacher; 0 if the first weights were set to act as it does.
        model_episodes: Episodes of gradient ascent through the model of the environment.
        steps: Environment steps of PPO or SAC.
        generations: Of evolution strategies.
        start_from: The method at whose designs its episodes began, if any.
        ranges: For each key that a mix of scenarios varied, the lowest and highest number or all names.
        held: The design fields that it never moves.
        checkpoint: If the weights are the best of a run, the step at which it had them, and its total.
    """

    cloned_from: str | None = None
    demonstrations: int = 0
    model_episodes: int = 0
    steps: int = 0
    generations: int = 0
    start_from: str | None = None
    ranges: dict[str, list[Any]] = field(default_factory=dict)
    held: list[str] = field(default_factory=list)
    checkpoint: list[int] | None = None

    @classmethod
    def stored(cls, values: Any) -> "TrainingRecord":
        """The record in a file's description, once checked."""
        if not isinstance(values, dict):
            raise InputError(f"expected the record of a training, not {values!r}")
        check_keys(values, [each.name for each in fields(cls)])
        record = cls(**values)
        for name in ("demonstrations", "model_episodes", "steps", "generations"):
            whole_number(name, getattr(record, name), 0, 2**62)
        if record.checkpoint is not None:
            if not isinstance(record.checkpoint, list) or len(record.checkpoint) != 2:
                raise InputError(f"checkpoint must be a step and a total, not {record.checkpoint!r}")
            for steps in record.checkpoint:
                whole_number("checkpoint", steps, 0, 2**62)
        return record

    def describe(self, algorithm: str) -> str:
        """One line, such as "cloned from sca (64 episodes), then 442,368 steps of PPO"."""
        counts = {
            "episodes of gradient ascent through the model": self.model_episodes,
            f"steps of {algorithm.upper()}": self.steps,
            "generations of evolution strategies": self.generations,
        }
        stages = [f"{count:,} {what}" for what, count in counts.items() if count]
        if self.cloned_from and self.demonstrations:
            stages.insert(0, f"cloned from {self.cloned_from} ({self.demonstrations:,} episodes)")
        elif self.cloned_from:
            stages.insert(0, f"begun as {self.cloned_from}")
        elif stages:
            stages[0] += " from scratch"
        line = ", then ".join(stages) or "untrained"
        if self.ranges:
            line += ", over a mix of scenarios"
        if self.start_from:
            line += f", starting at the designs of {self.start_from}"
        if self.held:
            line += f", with {', '.join(self.held)} fixed"
        if self.checkpoint:
            step, total = self.checkpoint
            line += f"; best checkpoint, at {step:,} of {total:,} steps"
        return line


def _text(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_text, value))}]"
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def outside_training(trained: Scenario, ranges: dict[str, list[Any]], scenario: Scenario) -> str | None:
    """One line on the keys of `scenario` that lie outside the `ranges` around `trained`, if any do."""
    idle: tuple[str, ...] = _IDLE_KEYS
    if not trained.has_paths and "channel" not in ranges:  # naming the other channel says it all
        idle += tuple(key for key in PATH_KEYS if key != "channel")
    remarks = []
    for key in scenario.differences(trained, [key for key in KEYS if not key.startswith(idle)]):
        value, seen = getattr(scenario, key), ranges.get(key)
        if seen is None:
            remarks.append(f"{key}={_text(value)} (trained at {_text(getattr(trained, key))})")
        elif isinstance(value, str):
            if value not in seen:
                remarks.append(f"{key}={value} (trained on {' and '.join(seen)})")
        elif np.min(value) < seen[0] or np.max(value) > seen[1]:
            remarks.append(f"{key}={_text(value)} (trained from {_text(seen[0])} to {_text(seen[1])})")
    if len(remarks) > _MOST_KEYS_NAMED:
        remarks[_MOST_KEYS_NAMED:] = [f"and {len(remarks) - _MOST_KEYS_NAMED} more"]
    return f"runs outside what it was trained on: {', '.join(remarks)}" if remarks else None
