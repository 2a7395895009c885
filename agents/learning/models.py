"""PPO and SAC, set up for this environment."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy
from stable_baselines3.sac.policies import SACPolicy

from agents.learning.settings import Recipe
from agents.learning.training_env import TrainingVecEnv
from agents.networks.structured import StructuredPPOPolicy, StructuredSACPolicy
from farenv.env.layout import Layout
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


def _policy_class(algorithm: str, network: str, layout: Layout) -> tuple[Any, dict[str, Any]]:
    if network == "structured":
        return StructuredPPOPolicy if algorithm == "ppo" else StructuredSACPolicy, {"layout": layout}
    if algorithm == "ppo":
        return ActorCriticPolicy, {"net_arch": [128, 128], "log_std_init": -2.0}
    return SACPolicy, {"net_arch": [256, 256]}


def build_network(algorithm: str, network: str, layout: Layout, weights: Mapping[str, Array]) -> BasePolicy:
    """The SB3 policy with these weights, on the CPU."""
    policy_class, settings = _policy_class(algorithm, network, layout)
    with torch.random.fork_rng(devices=[]):  # the discarded first weights must not use up a run's seed
        policy: BasePolicy = policy_class(*layout.spaces(), lambda _: 0.0, **settings)
    set_weights(policy, weights)
    return policy


def build_model(
    algorithm: str, network: str, recipe: Recipe, env: TrainingVecEnv, seed: int, device: str
) -> Model:
    """An untrained model."""
    policy_class, settings = _policy_class(algorithm, network, env.layout)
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
            n_steps=env.options.horizon,
            n_epochs=recipe.epochs,
            gae_lambda=0.9,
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
