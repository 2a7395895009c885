"""PPO and SAC, set up for these environments."""

import hashlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy
from stable_baselines3.sac.policies import SACPolicy

from agents.tasks.recipes import Recipe
from agents.networks.architecture import Architecture
from agents.networks.structured import StructuredPPOPolicy, StructuredSACPolicy
from agents.playing import Act
from agents.vec_env import LockstepVecEnv
from farenv.errors import InputError
from farenv.model.arrays import Array

Model = PPO | SAC
REPLAY_STEPS = 50_000


class GroupedRollouts(RolloutBuffer):
    """Scales advantages within each group of copies, so that no scenario of a mix drowns the others."""

    def __init__(self, *args: Any, groups: list[Array], **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.groups = groups

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: Array) -> None:
        """Generalised advantages, then each group's standard score."""
        super().compute_returns_and_advantage(last_values, dones)
        for rows in self.groups:
            group = self.advantages[:, rows]
            self.advantages[:, rows] = (group - group.mean()) / (group.std() + 1e-8)


def _policy_class(
    algorithm: str, architecture: Architecture | None, layout: Any
) -> tuple[Any, dict[str, Any]]:
    if architecture is not None:
        settings = {"layout": layout, "architecture": architecture}
        return StructuredPPOPolicy if algorithm == "ppo" else StructuredSACPolicy, settings
    if algorithm == "ppo":
        return ActorCriticPolicy, {"net_arch": [128, 128], "log_std_init": -2.0}
    return SACPolicy, {"net_arch": [256, 256]}


@dataclass(frozen=True, eq=False)
class Network:
    """Weights, and what it takes to act with them; without an architecture they are SB3's MLP's."""

    algorithm: str
    architecture: Architecture | None
    weights: Mapping[str, Array]

    @classmethod
    def of(cls, model: Model) -> "Network":
        """A copy of the model's present network."""
        architecture = getattr(model.policy, "architecture", None)
        return cls("sac" if isinstance(model, SAC) else "ppo", architecture, get_weights(model.policy))

    def fingerprint(self) -> str:
        """A hash of the weights."""
        return hashlib.sha256(
            b"".join(self.weights[name].tobytes() for name in sorted(self.weights))
        ).hexdigest()

    def actor(self, layout: Any) -> Act:
        """The deterministic map from observations to actions of this layout, on the CPU."""
        policy_class, settings = _policy_class(self.algorithm, self.architecture, layout)
        with torch.random.fork_rng(devices=[]):  # the discarded first weights must not use up a run's seed
            policy: BasePolicy = policy_class(*layout.spaces(), lambda _: 0.0, **settings)
        set_weights(policy, self.weights)
        return deterministic_actor(policy)


def deterministic_actor(policy: BasePolicy) -> Act:
    """From observations to an SB3 policy's most likely actions."""

    def act(observations: Array) -> Array:
        with one_thread():
            return policy.predict(observations, deterministic=True)[0]

    act(
        np.zeros((1, *(policy.observation_space.shape or ())), np.float32)
    )  # torch sets itself up on first use
    return act


def build_model(
    algorithm: str,
    architecture: Architecture | None,
    recipe: Recipe,
    env: LockstepVecEnv,
    horizon: int,
    seed: int = 0,
    device: str = "cpu",
) -> Model:
    """An untrained model; PPO's rollout is one episode of `horizon` steps in each copy of `env`."""
    policy_class, settings = _policy_class(algorithm, architecture, env.layout)
    shared: dict[str, Any] = {
        "policy_kwargs": settings,
        "learning_rate": recipe.learning_rate,
        "batch_size": recipe.batch_size,
        "gamma": recipe.gamma,
        "ent_coef": recipe.entropy_weight,
        "seed": seed,
        "device": checked_device(device),
    }
    model: Model
    if algorithm == "ppo":
        model = PPO(
            policy_class,
            env,
            n_steps=horizon,
            n_epochs=recipe.epochs,
            gae_lambda=recipe.gae_lambda,
            clip_range=recipe.clip_range,
            normalize_advantage=False,
            rollout_buffer_class=GroupedRollouts,
            rollout_buffer_kwargs={"groups": env.rows},
            **shared,
        )
    else:
        model = SAC(
            policy_class,
            env,
            buffer_size=REPLAY_STEPS,
            learning_starts=0,
            tau=0.02,
            gradient_steps=recipe.epochs,
            **shared,
        )
    model.set_logger(Logger(None, []))
    return model


def checked_device(name: str) -> torch.device:
    """The device, refused if it is missing: SB3 would fall back to the CPU in silence."""
    try:
        device = torch.device(("cuda" if torch.cuda.is_available() else "cpu") if name == "auto" else name)
        torch.zeros(1, device=device).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:
        raise InputError(f"the device {name!r} is not available: {str(error).splitlines()[0]}") from None
    return device


def get_weights(policy: BasePolicy) -> dict[str, Array]:
    """A copy of all weights, the critics' too."""
    return {name: tensor.cpu().numpy().copy() for name, tensor in policy.state_dict().items()}


def set_weights(policy: BasePolicy, weights: Mapping[str, Array]) -> None:
    """The inverse of `get_weights`."""
    try:
        policy.load_state_dict({name: torch.from_numpy(np.array(array)) for name, array in weights.items()})
    except RuntimeError as error:
        raise InputError(
            f"the stored weights do not fit their network: {str(error).splitlines()[-1].strip()[:200]}"
        ) from None


@contextmanager
def one_thread() -> Iterator[None]:
    """Small networks run fastest on one thread, and then repeat to the bit on any core count."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
