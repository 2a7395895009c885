"""The settings by which PPO and SAC learn. Each task has its own tuned ones."""

import math
from dataclasses import dataclass, replace

ALGORITHMS = ("ppo", "sac")
NETWORKS = ("structured", "mlp")
WARM_RATE_SHARE = 0.1  # of the learning rate, after a warm start
_LEAST_ROLLOUTS = 40
_LEAST_BATCH = 512


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """How a model learns.

    Attributes:
        steps: Environment steps of the run.
        envs: Copies of the environment. A rollout is one episode of each.
        batch_size: Samples in a gradient step.
        epochs: PPO's passes over a rollout, or SAC's updates for each step of all copies.
        learning_rate: The first one; it falls linearly to zero over `steps`.
        gamma: The discount.
        entropy_weight: The weight of the entropy bonus.
        gae_lambda: λ of PPO's generalised advantages.
        clip_range: How far PPO lets the ratio of probabilities move from 1 within a rollout.
    """

    steps: int
    envs: int
    batch_size: int
    epochs: int
    learning_rate: float
    gamma: float
    entropy_weight: float
    gae_lambda: float = 0.9
    clip_range: float = 0.2

    def for_steps(self, steps: int, horizon: int) -> "Recipe":
        """The recipe for a run of this length.

        A short one takes fewer copies and smaller batches, to keep enough rollouts and updates.
        """
        envs = min(self.envs, max(2, math.ceil(steps / horizon / _LEAST_ROLLOUTS)))
        batch_size = min(self.batch_size, max(_LEAST_BATCH, self.batch_size * envs // self.envs))
        return replace(self, steps=steps, envs=envs, batch_size=batch_size)

    def for_noisy_rewards(self) -> "Recipe":
        """The recipe with small, clipped updates. With estimation errors, larger ones make PPO diverge."""
        return replace(
            self, clip_range=min(self.clip_range, 0.2), learning_rate=min(self.learning_rate, 2e-3)
        )
