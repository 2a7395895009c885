"""The settings of a training run. Each field is also a flag of `farenv train`."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from agents.unset import Unset

# The headings of `farenv train --help`, in their order.
RUN = "the run"
ENVIRONMENT = "what the agent sees and sets"
LEARNER = "how it learns"
STAGES = "before and after reinforcement learning"
EVALUATION = "how it is measured"
GROUPS = (RUN, ENVIRONMENT, LEARNER, STAGES, EVALUATION)


def _flag(default: Any, kind: type, group: str, text: str, *, shown: str = "") -> Any:
    """A field that is a flag. `shown` describes a default that depends on other settings."""
    return field(default=default, metadata={"type": kind, "group": group, "help": text, "shown": shown})


@dataclass(frozen=True)
class TrainConfig:
    """The settings of a run; `farenv train --help` explains each, as the flag of the same name.

    None stands for the tuned default of the algorithm and network.
    """

    algorithm: str = "ppo"
    seed: int = _flag(0, int, RUN, "seed of the weights, the exploration and the training draws")
    steps: int | None = _flag(None, int, RUN, "environment steps, rounded up to whole episodes of all copies")
    policy: str | None = _flag(
        None,
        str,
        LEARNER,
        "the network: structured or mlp",
        shown="structured; mlp with --observation channel",
    )
    control: str = _flag(
        "step", str, ENVIRONMENT, "step: an action moves the design; absolute: it is the design"
    )
    combiner: str = _flag(
        Unset("whitened"),
        str,
        ENVIRONMENT,
        "the beamformers: mmse or learned; or whitened or raw, which train in FluidRelay-v0",
        shown="mmse in FluidRelay-v1, whitened in v0",
    )
    observation: str = _flag(
        "guided", str, ENVIRONMENT, "guided has the gradients; paths and channel have none"
    )
    horizon: int = _flag(32, int, ENVIRONMENT, "steps of an episode")
    rate_penalty: float = _flag(
        10.0, float, ENVIRONMENT, "what a user with no rate at all costs the score, in nat/s/Hz"
    )
    warm_start: str | None = _flag(
        None,
        str,
        STAGES,
        "first copy the moves of sca, fast or gradient; with moving users, of plan or gradient",
        shown="none",
    )
    demonstrations: int | None = _flag(
        None, int, STAGES, "episodes that --warm-start records", shown="64 to 2,048, by the method"
    )
    start_from: str | None = _flag(
        None, str, STAGES, "begin every episode at this method's design, such as sca", shown="none"
    )
    start_designs: int = _flag(128, int, STAGES, "training draws that --start-from solves")
    mix: bool = _flag(
        False, bool, ENVIRONMENT, "train over many sizes, powers and minimum rates around the scenario"
    )
    evolve: int = _flag(0, int, STAGES, "generations of evolution strategies after PPO")
    envs: int | None = _flag(None, int, LEARNER, "copies of the environment")
    batch_size: int | None = _flag(None, int, LEARNER, "samples in a gradient step")
    epochs: int | None = _flag(
        None, int, LEARNER, "PPO: passes over a rollout; SAC: updates for each step of all copies"
    )
    learning_rate: float | None = _flag(
        None, float, LEARNER, "the highest learning rate; it falls linearly to 0"
    )
    gamma: float | None = _flag(None, float, LEARNER, "discount")
    entropy_weight: float | None = _flag(None, float, LEARNER, "weight of the entropy bonus")
    checkpoints: int = _flag(20, int, EVALUATION, "how many times the run is validated and saved")
    device: str = _flag("cpu", str, RUN, "torch device: cpu, cuda, mps or auto")
    benchmark: str = _flag(
        Unset("sca"),
        str,
        EVALUATION,
        "the method that the curve is measured against",
        shown="sca; fast where sca does not work; plan if users move",
    )
    draws: int = _flag(
        32,
        int,
        EVALUATION,
        "held-out draws beside the benchmark, and test draws of the closing comparison; "
        "or a draws file to train on, which --split divides",
    )
    eval_seed: int = _flag(
        0, int, EVALUATION, "seed of the validation and test draws, shared by all training seeds"
    )
    compare: bool = _flag(True, bool, EVALUATION, "end with a comparison with other methods")
    env_version: int | None = _flag(
        None,
        int,
        ENVIRONMENT,
        "the version of FluidRelay",
        shown="1; 0 for an MLP, absolute control, and whitened or raw beamformers",
    )
    gae_lambda: float | None = _flag(None, float, LEARNER, "lambda of PPO's generalised advantages")
    clip_range: float | None = _flag(
        None, float, LEARNER, "how far PPO lets the ratio of probabilities move from 1"
    )
    rollouts: int = _flag(
        1, int, EVALUATION, "episodes of policies and of gradient on each draw of the closing comparison"
    )
    split: str = _flag(
        "70,15,15", str, EVALUATION, "shares of a draws file, in its order, for training, validation and test"
    )
    _: KW_ONLY
    target_kl: float | None = _flag(
        None,
        float,
        LEARNER,
        "the KL divergence that PPO allows a rollout, falling to zero over the run; 0: no limit",
    )
    copies_a_draw: int | None = _flag(
        None, int, LEARNER, "copies that play the same draw, so that each is judged against the others"
    )
    positions_from: str | None = _flag(
        None,
        str,
        ENVIRONMENT,
        "whether the agent sees the antennas' positions from their regions' centre or corner",
        shown="centre; corner with angle errors, since the estimate is exact there",
    )
    pay_best: bool | None = _flag(
        None, bool, LEARNER, "pay a step only for raising the episode's best score, not for every change"
    )
    held: tuple[str, ...] = ()  # the flag --hold, which comparisons have too
