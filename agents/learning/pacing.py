"""The learning rate of each rollout.

Adam's first steps move every weight by the whole rate, and the exploration noise is small. One rollout
at the full rate can so change the policy by a KL divergence of 10 to 60, and leave it with steps too
short to learn from. The rate therefore starts low, and follows the divergence that it causes. The divergence
that is allowed falls to zero over the run, so that late rollouts do not wander from a good policy.
"""

import math
from dataclasses import dataclass

from agents.tasks.recipes import Recipe

_FIRST_PACE = 0.05
_LARGEST_RISE, _LARGEST_FALL = 1.3, 0.5  # of the pace, after one rollout


@dataclass
class Pacer:
    """rate = highest rate · min(pace, share of the steps left) / 2^rollbacks.

    Attributes:
        recipe: The run's. Without a `target_kl` the pace stays 1.
        pace: The share of the highest rate that keeps the KL divergence of a rollout near its target.
        rollbacks: How often the run has gone back to its best weights.
    """

    recipe: Recipe
    pace: float
    rollbacks: int = 0

    @classmethod
    def starting(cls, recipe: Recipe, rollbacks: int = 0) -> "Pacer":
        """The pacer for an optimiser that has not taken a step."""
        return cls(recipe, _FIRST_PACE if recipe.target_kl else 1.0, rollbacks)

    def rate(self, step: int) -> float:
        """The learning rate of the rollout that begins at this step."""
        share = min(self.pace, self._share_left(step))
        return math.ldexp(self.recipe.learning_rate * share, -self.rollbacks)

    def _share_left(self, step: int) -> float:
        return 1 - step / self.recipe.steps

    def adapt(self, kl: float, step: int) -> None:
        """Take in the KL divergence of the rollout that began at this step."""
        if target := self.recipe.target_kl * self._share_left(step):
            # The divergence grows with the square of the rate. The fourth root goes half of the way.
            change = (target / max(kl, 1e-12)) ** 0.25 if math.isfinite(kl) else 0.0
            self.pace = min(1.0, self.pace * min(max(change, _LARGEST_FALL), _LARGEST_RISE))
