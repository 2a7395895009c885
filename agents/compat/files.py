"""What the files of earlier releases leave unsaid."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

FIRST_SHIPPED_POLICY = Path(__file__).with_name("policy-v0.safetensors")


def settings_of_older_runs(users_move: bool) -> dict[str, Any]:
    """What a run trained with, for each setting that its config.json does not have yet."""
    before_version_2 = {"env_version": 0, "gae_lambda": 0.9, "clip_range": 0.2}
    since_then = {"target_kl": 0.0, "copies_a_draw": 4 if users_move else 1, "pay_best": False}
    return before_version_2 | since_then | {"positions_from": None if users_move else "centre"}


def environment_of(options: Mapping[str, Any]) -> str:
    """The id of the environment of a policy file that stores only its options."""
    return f"FluidRelay-v{options.get('version', 0)}" if "control" in options else "FluidRelayTracking-v0"


def completed_row(row: dict[str, float], learned_steps: float, generation_steps: int) -> dict[str, float]:
    """A row of a run's curve, with the entries that older checkpoints lack.

    Version 1 did not count generations; they followed the `learned_steps`. Up to version 2 the
    objective was the EE, and the learning rate only fell linearly.
    """
    if "rollbacks" in row:
        return row
    generations = row.get("generations", int(max(row["step"] - learned_steps, 0)) // generation_steps)
    merit = row["selection/ee_mbit_per_j"]
    return row | {"selection/merit": merit, "generations": generations, "rollbacks": 0, "pace": 1.0}
