"""PPO and SAC, set up for these environments."""

from typing import Any

import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.logger import Logger

from agents.learning.training_env import TrainingVecEnv
from agents.networks.acting import policy_class
from agents.tasks.recipes import Recipe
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


def build_model(
    algorithm: str,
    architecture: str | None,
    recipe: Recipe,
    env: TrainingVecEnv,
    seed: int = 0,
    device: str = "cpu",
) -> Model:
    """An untrained model, an MLP if it has no architecture. PPO's rollout is one episode in each copy."""
    kind, settings = policy_class(algorithm, architecture, env.layout)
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
            kind,
            env,
            n_steps=env.horizon,
            n_epochs=recipe.epochs,
            gae_lambda=recipe.gae_lambda,
            clip_range=recipe.clip_range,
            normalize_advantage=False,
            rollout_buffer_class=GroupedRollouts,
            rollout_buffer_kwargs={"groups": env.comparable_rows},
            **shared,
        )
    else:
        model = SAC(
            kind,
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
