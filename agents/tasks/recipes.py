"""The settings by which PPO and SAC learn. `--help` shows them, so this file imports nothing slow."""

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
        learning_rate: The highest one; it falls linearly to zero over `steps`.
        gamma: The discount.
        entropy_weight: The weight of the entropy bonus.
        gae_lambda: λ of PPO's generalised advantages.
        clip_range: How far PPO lets the ratio of probabilities move from 1 within a rollout.
        target_kl: The KL divergence by which a rollout of PPO may change the policy. It falls linearly to
            zero over `steps`. With 0 there is no limit.
        copies_a_draw: How many copies play the same draw, so that each is judged against the others.
        pay_best: Whether a step is paid only for raising the episode's best score, and not for every change.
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
    target_kl: float = 0.0
    copies_a_draw: int = 1
    pay_best: bool = False

    def for_steps(self, steps: int, horizon: int) -> "Recipe":
        """The recipe for a run of this length.

        A short one takes fewer copies and smaller batches, to keep enough rollouts and updates.
        """
        envs = min(self.envs, max(2, math.ceil(steps / horizon / _LEAST_ROLLOUTS)))
        batch_size = min(self.batch_size, max(_LEAST_BATCH, self.batch_size * envs // self.envs))
        return replace(self, steps=steps, envs=envs, batch_size=batch_size)

    def for_noisy_rewards(self) -> "Recipe":
        """The recipe with estimation errors.

        The best true score is not that of the design which the agent picks, so it is not what is paid.
        Without a limit on the KL divergence, a high rate makes PPO diverge.
        """
        rate = self.learning_rate if self.target_kl else min(self.learning_rate, 2e-3)
        return replace(self, learning_rate=rate, pay_best=False)


# The tuned recipes by algorithm and architecture, where None stands for an MLP.
_PPO = Recipe(
    steps=2_500_000, envs=512, batch_size=1024, epochs=1, learning_rate=4e-3, gamma=1.0, entropy_weight=0.0
)
# γ = 1 makes PPO's return the final score. SAC's critic learns better over a shorter reach.
_SAC = Recipe(
    steps=128_000, envs=32, batch_size=256, epochs=1, learning_rate=2e-3, gamma=0.8, entropy_weight=2e-4
)
# The exploration noise is small, so the usual clip would let the mean move only a little in each rollout.
# Long early steps pay off twenty steps later, and with λ < 1 the critic's errors would hide that.
_PPO_V1 = replace(_PPO, envs=128, gae_lambda=1.0, clip_range=3.0, target_kl=0.3, copies_a_draw=8)
_SAC_V1 = replace(_SAC, envs=128, gamma=0.85, entropy_weight=1e-4)
STANDING_RECIPES = {
    ("ppo", "guided"): replace(_PPO_V1, steps=600_000),
    ("ppo", "full"): replace(_PPO_V1, steps=500_000, gae_lambda=0.96),
    ("ppo", "paths"): replace(_PPO_V1, steps=500_000),
    ("ppo", "guided-v0"): _PPO,
    ("ppo", None): replace(_PPO, envs=128, epochs=2, learning_rate=5e-4, gamma=0.9),
    # A critic with a short reach avoids the long steps that lose score at first, unless losses are free.
    ("sac", "guided"): replace(_SAC_V1, steps=32_768, learning_rate=6e-4, pay_best=True),
    ("sac", "full"): _SAC_V1,
    ("sac", "paths"): _SAC_V1,
    ("sac", "guided-v0"): _SAC,
    ("sac", None): replace(_SAC, epochs=2, learning_rate=5e-4, gamma=0.5, entropy_weight=2e-3),
}

# A move pays back over the next ten or twenty blocks, so a longer reach would add only noise.
_PPO_TRACKING = replace(_PPO_V1, steps=400_000, gamma=0.96, copies_a_draw=4)
_SAC_TRACKING = Recipe(
    steps=128_000,
    envs=64,
    batch_size=256,
    epochs=1,
    learning_rate=2e-3,
    gamma=0.9,
    entropy_weight=5e-3,
    copies_a_draw=4,
)
TRACKING_RECIPES = {
    ("ppo", "tracking"): _PPO_TRACKING,
    ("ppo", None): replace(_PPO_TRACKING, steps=1_000_000, learning_rate=5e-4, clip_range=0.5, target_kl=0.0),
    ("sac", "tracking"): _SAC_TRACKING,
    ("sac", None): replace(_SAC_TRACKING, learning_rate=5e-4),
}
