"""The structured actor for `FluidRelay-v1`, and what its observations have in common."""

import torch
from torch import Tensor

from agents.networks.branches import Head, TokenNetwork
from agents.networks.tokens import Columns, Group, Tokens, TokenSizes
from farenv.kernel.observing import POWER_FEATURES, USER_FEATURES

# Every token's first vectors. They are already of the size that a step needs.
MOVES = ("last_move", "mean_move")
EXTRA_POWER_VECTORS = 2
EXTRA_POWER_FEATURES = EXTRA_POWER_VECTORS + len(USER_FEATURES + POWER_FEATURES) + 3
INERTIA = 0.7
_ANNEALING = 3.0  # untrained, the step size falls by e to this power over an episode
_START_LOG_STD = -2.3


def power_tokens(seen: Columns, observed: Tensor) -> tuple[Group, Tensor]:
    """The powers and their vectors, from the `observed` ones [V, K, B].

    A power has an up and a down, so it may also move by a constant, and by its boost.
    """
    there, (rate, margin, snr), (boost, *levels) = (
        seen.powers_present,
        seen.stack(USER_FEATURES),
        seen.stack(POWER_FEATURES),
    )
    vectors = torch.cat([observed, torch.stack([there, boost.clamp(0, 1)])])
    extra = [rate, snr, margin, (4 * boost).tanh(), *levels, seen.episode[0].expand_as(rate)]
    extra += map(seen.deviation, (rate, snr))
    return Group(torch.cat([vectors, torch.stack(extra)]) * there, there), vectors


class MomentumActor(TokenNetwork):
    """A Gaussian over actions, and what its state value is computed from. Untrained, its mean stands still.

    Useful steps shrink a hundredfold over an episode. Each token therefore outputs the logarithm of a
    step size, which scales its noise and all its vectors but the past moves. The noise has no
    output of its own, or PPO would turn it down before it has found the long early steps that pay off
    late. For the same reason a point keeps `INERTIA` of its last move, unless the network cancels it.
    """

    def __init__(self, sizes: TokenSizes) -> None:
        super().__init__(sizes, sizes.point_vectors + 1, sizes.power_vectors + 1, values=1)

    @staticmethod
    def _scaled(outputs: Tensor, group: Group, elapsed: Tensor, inertia: float) -> tuple[Tensor, Tensor]:
        last, mean, others, size = outputs.tensor_split([1, len(MOVES), -1])
        log_size = (size * group.present - _ANNEALING * elapsed.square()).clamp(max=2.0)
        weights = 0.5 * torch.cat([last + 2 * inertia, mean, others * log_size.exp()])
        return weights, log_size[0] + _START_LOG_STD

    def gaussian(self, tokens: Tokens) -> tuple[Tensor, Tensor, Tensor]:
        """Mean and log standard deviation [B, action length], and the summary."""
        points, powers, summary = self(tokens)
        elapsed = 1 - tokens.episode[0]
        point_weights, point_log_std = self._scaled(points, tokens.points, elapsed, INERTIA)
        power_weights, power_log_std = self._scaled(powers, tokens.powers, elapsed, 0.0)
        log_std = tokens.spread(point_log_std, power_log_std).clamp(-8.0, 0.0)
        return tokens.combine(point_weights, power_weights), log_std, summary

    def evolved(self, tokens: Tokens) -> list[tuple[Head, float]]:
        """The output layers, each with the spread of its perturbations."""
        return [(self.points.head, 0.22), (self.powers.head, 0.2)]
