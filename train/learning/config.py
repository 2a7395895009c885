"""The settings of a training run. Each field is also a flag of `farenv train`."""

from dataclasses import dataclass, field
from typing import Any

from agents.unset import Unset


def _flag(default: Any, kind: type, text: str) -> Any:
    return field(default=default, metadata={"type": kind, "help": text})


@dataclass(frozen=True)
class TrainConfig:
    """The settings of a run; `farenv train --help` explains each, as the flag of the same name.

    None stands for the tuned default of the algorithm and network.
    """

    algorithm: str = "ppo"
    seed: int = _flag(0, int, "seed of the weights, the exploration and the training draws")
    steps: int | None = _flag(None, int, "environment steps, rounded up to whole episodes of all copies")
    policy: str | None = _flag(None, str, "structured, or mlp (the default with --observation channel)")
    control: str = _flag("step", str, "step or absolute")
    combiner: str = _flag(
        Unset("whitened"),
        str,
        "mmse; or whitened or raw, which train in FluidRelay-v0 (default: mmse in v1, else whitened)",
    )
    observation: str = _flag("guided", str, "guided; or without gradients, paths or channel")
    horizon: int = _flag(32, int, "steps of an episode")
    rate_penalty: float = _flag(10.0, float, "nat/s/Hz that a user with no rate costs the score")
    warm_start: str | None = _flag(
        None, str, "pre-train on the moves of sca, fast or gradient; with moving users, plan or gradient"
    )
    demonstrations: int | None = _flag(None, int, "episodes that --warm-start records")
    start_from: str | None = _flag(None, str, "begin every episode at this method's design, such as sca")
    start_designs: int = _flag(128, int, "training draws that --start-from solves")
    mix: bool = _flag(False, bool, "train over many sizes, powers and minimum rates around the scenario")
    evolve: int = _flag(0, int, "generations of evolution strategies after PPO, judged on the final result")
    envs: int | None = _flag(None, int, "copies of the environment")
    batch_size: int | None = _flag(None, int, "samples in a gradient step")
    epochs: int | None = _flag(
        None, int, "PPO: passes over a rollout; SAC: updates for each step of all copies"
    )
    learning_rate: float | None = _flag(None, float, "the first learning rate; it falls linearly")
    gamma: float | None = _flag(None, float, "discount")
    entropy_weight: float | None = _flag(None, float, "weight of the entropy bonus")
    checkpoints: int = _flag(20, int, "how many times the run is validated and saved")
    device: str = _flag("cpu", str, "torch device: cpu, cuda, mps or auto")
    benchmark: str = _flag(
        Unset("sca"),
        str,
        "what the curve is measured against (default: sca; plan if users move)",
    )
    draws: int = _flag(
        32, int, "held-out draws beside the benchmark, and test draws of the closing comparison"
    )
    eval_seed: int = _flag(0, int, "seed of the validation and test draws, shared by all training seeds")
    compare: bool = _flag(True, bool, "end with the comparison")
    env_version: int | None = _flag(
        None, int, "of FluidRelay: 1 for the structured policy unless it needs 0, and 0 for an MLP"
    )
    gae_lambda: float | None = _flag(None, float, "lambda of PPO's generalised advantages")
    clip_range: float | None = _flag(None, float, "how far PPO lets the ratio of probabilities move from 1")
    rollouts: int = _flag(
        1, int, "episodes of policies and of gradient on each draw of the closing comparison"
    )
    split: str = _flag(
        "70,15,15", str, "shares of a draws file, in its order, for training, validation and test"
    )
