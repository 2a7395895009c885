"""The tuned defaults of each algorithm and network."""

from dataclasses import dataclass

ALGORITHMS = ("ppo", "sac")
NETWORKS = ("structured", "mlp")


@dataclass(frozen=True)
class Recipe:
    """How a model learns. `epochs` is PPO's passes over a rollout, or SAC's updates per batch of steps."""

    steps: int
    envs: int
    batch_size: int
    epochs: int
    learning_rate: float
    gamma: float
    entropy_weight: float


# γ = 1 makes PPO's return the final score. SAC's critic learns better over a shorter reach.
RECIPES = {
    ("ppo", "structured"): Recipe(2_500_000, 512, 1024, 1, 4e-3, 1.0, 0.0),
    ("ppo", "mlp"): Recipe(2_500_000, 128, 1024, 2, 5e-4, 0.9, 0.0),
    ("sac", "structured"): Recipe(128_000, 32, 256, 1, 2e-3, 0.8, 2e-4),
    ("sac", "mlp"): Recipe(128_000, 32, 256, 2, 5e-4, 0.5, 2e-3),
}
DEFAULT_DEMONSTRATIONS = {"sca": 64, "fast": 1536, "gradient": 2048}  # episodes, by teacher
WARM_RATE_SHARE = 0.1  # of the learning rate, after a warm start
