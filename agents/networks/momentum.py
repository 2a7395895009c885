"""The structured actor for `FluidRelay-v1`, and what its observations have in common."""

import torch
from torch import Tensor

from agents.networks.branches import Head, TokenNetwork
from agents.networks.tokens import Columns, Group, Tokens, TokenSizes, as_actions
from farenv.kernel.stepping.observing import POWER_FEATURES, USER_FEATURES

# Every token's first vectors. They are already of the size that a step needs.
MOVES = ("last_move", "mean_move")
EXTRA_POWER_VECTORS = 2
EXTRA_POWER_FEATURES = EXTRA_POWER_VECTORS + len(USER_FEATURES + POWER_FEATURES) + 3
INERTIA = 0.7
_ANNEALING = 3.0  # untrained, the step size falls by e to this power over an episode
_LOG_STD, _OWN_LOG_STD = -2.3, -1.5  # of the noise, at a step size of 1


def power_tokens(seen: Columns, observed: Tensor) -> tuple[Group, Tensor]:
    """The powers and their vectors, from the `observed` ones [V, K, B].

    A power has an up and a down, so it may also move by a constant, and by its boost.
    """
    present = seen.powers_present
    rate, margin, snr = seen.stack(USER_FEATURES)
    boost, amplitude, share = seen.stack(POWER_FEATURES)
    vectors = torch.cat([observed, torch.stack([present, boost.clamp(0, 1)])])
    extra = [rate, snr, margin, (4 * boost).tanh(), amplitude, share, seen.episode[0].expand_as(rate)]
    extra += [seen.deviation(rate), seen.deviation(snr)]
    return Group(torch.cat([vectors, torch.stack(extra)]) * present, present), vectors


class MomentumActor(TokenNetwork):
    """A Gaussian over actions, and what its state value is computed from. Untrained, its mean stands still.

    Useful steps shrink a hundredfold over an episode. Each token therefore outputs the logarithm of a
    step size, which scales its noise and all its vectors but the past moves. A point keeps `INERTIA` of
    its last move unless the network cancels it: momentum pays off too late to be found by chance.

    Args:
        sizes: Those of the tokens.
        own_noise: Whether the noise is larger and has an output of its own, as SAC's critic and entropy
            bonus need. PPO would turn it down before it has found the long early steps that pay off late.
    """

    def __init__(self, sizes: TokenSizes, own_noise: bool = False) -> None:
        extra = 2 if own_noise else 1
        power_outputs = sizes.power_vectors + extra + sizes.combiner_vectors
        super().__init__(sizes, sizes.point_vectors + extra, power_outputs, values=1)
        self._own_noise = own_noise

    def _scaled(
        self, outputs: Tensor, group: Group, annealing: Tensor, inertia: float
    ) -> tuple[Tensor, Tensor]:
        """The weights of the vectors, and the log standard deviation.

        `outputs` holds a weight for the last move, the mean move and each other vector, then the log step
        size, and last the noise if that has an output.
        """
        size_row = -2 if self._own_noise else -1
        last, mean, others = outputs[:1], outputs[1:2], outputs[2:size_row]
        log_size = (outputs[size_row] * group.present - annealing).clamp(max=2.0)
        weights = 0.5 * torch.cat([last + 2 * inertia, mean, others * log_size.exp()])
        noise = outputs[-1] * group.present + _OWN_LOG_STD if self._own_noise else _LOG_STD
        return weights, log_size + noise

    def moves(self, tokens: Tokens, points: Tensor, powers: Tensor) -> tuple[Tensor, Tensor]:
        """Mean and log standard deviation [B, n] for the points and powers, from the outputs of each."""
        annealing = _ANNEALING * (1 - tokens.episode[0]).square()
        point_weights, point_log_std = self._scaled(points, tokens.points, annealing, INERTIA)
        power_weights, power_log_std = self._scaled(powers, tokens.powers, annealing, 0.0)
        log_std = tokens.spread(point_log_std, power_log_std).clamp(-8.0, 0.0)
        return as_actions(*tokens.directions(point_weights, power_weights)), log_std

    def gaussian(self, tokens: Tokens) -> tuple[Tensor, Tensor, Tensor]:
        """Mean and log standard deviation [B, action length], and the summary."""
        points, powers, summary = self(tokens)
        return *self.moves(tokens, points, powers), summary

    def evolved(self, tokens: Tokens) -> list[tuple[Head, float]]:
        """The output layers, each with the spread of its perturbations."""
        return [(self.points.head, 0.22), (self.powers.head, 0.2)]
