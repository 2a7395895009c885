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
    """Scales advantages within each group of copies, so that no draw or scenario drowns the others.

    Where a group shares a draw, an action's advantage is also taken relative to the group's at that step.
    """

    def __init__(self, *args: Any, groups: list[Array], shares_draws: bool, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.groups, self.shares_draws = groups, shares_draws

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: Array) -> None:
        """Generalised advantages [step, copy], then each group's standard score."""
        super().compute_returns_and_advantage(last_values, dones)
        for rows in self.groups:
            group = self.advantages[:, rows]
            by_step = self.shares_draws and len(rows) > 1
            group -= group.mean(axis=1, keepdims=True) if by_step else group.mean()
            self.advantages[:, rows] = group / (group.std() + 1e-8)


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
            rollout_buffer_kwargs={"groups": env.comparable_rows, "shares_draws": env.shares_draws},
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
