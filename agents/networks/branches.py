"""The body of the structured actors, and SAC's critic: small networks shared by all tokens."""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from agents.networks.tokens import Group, Tokens, TokenSizes

WIDTH = 32
CONTEXT = 64


def dense(layer: nn.Linear, values: Tensor) -> Tensor:
    """The layer on the first axis of [inputs, ...]."""
    flat = values.flatten(1)
    if layer.bias is None:
        result = layer.weight @ flat
    else:
        result = torch.addmm(layer.bias[:, None], layer.weight, flat)
    return result.unflatten(1, values.shape[1:])


class Head(nn.Linear):
    """An output layer on [inputs, T, B] that starts at zero."""

    def __init__(self, outputs: int, inputs: int = WIDTH) -> None:
        super().__init__(inputs, outputs)
        self.disturbance: Callable[[Tensor], Tensor | float] | None = None  # set while evolving
        nn.init.zeros_(self.weight)
        nn.init.zeros_(self.bias)

    def forward(self, input: Tensor) -> Tensor:
        outputs = dense(self, input)
        return outputs if self.disturbance is None else outputs + self.disturbance(input)


class Branch(nn.Module):
    """Two layers on each token of a group, the second informed by the context.

    Where tokens tell how tight the minimum rates are, tight ones have an output layer of their own: they need
    a precision that learning elsewhere would undo.
    """

    def __init__(self, inputs: int, outputs: int, has_tightness: bool) -> None:
        super().__init__()
        self.first = nn.Linear(inputs, WIDTH, bias=False)  # no bias: an absent token stays zero
        self.second = nn.Linear(WIDTH, WIDTH, bias=False)
        self.context = nn.Linear(CONTEXT, WIDTH)
        self.head = Head(outputs)
        if has_tightness:
            self.tight_head = Head(outputs)
        nn.init.kaiming_uniform_(self.first.weight)

    def encode(self, group: Group) -> tuple[Tensor, Tensor]:
        """The first layer of each token [WIDTH, T, B], and its mean over those present."""
        hidden = dense(self.first, group.features).relu_()
        return hidden, hidden.sum(dim=1) / group.present.sum(dim=0)

    def decode(self, hidden: Tensor, context: Tensor, tightness: Tensor | None) -> Tensor:
        """The outputs [outputs, T, B]."""
        shift = self.context(context).T.contiguous()
        hidden = (dense(self.second, hidden) + shift[:, None]).relu_()
        outputs: Tensor = self.head(hidden)
        # A traced network cannot skip the second head, since it must serve every later observation.
        if tightness is None or not (torch.jit.is_tracing() or tightness.any()):
            return outputs
        return outputs.lerp(self.tight_head(hidden), tightness)


class TokenNetwork(nn.Module):
    """Outputs for every point and every power, and a head for `values` state values."""

    def __init__(self, sizes: TokenSizes, point_outputs: int, power_outputs: int, values: int) -> None:
        super().__init__()
        summary = 3 * WIDTH + sizes.episode_features
        self.points = Branch(sizes.point_features, point_outputs, sizes.has_tightness)
        self.powers = Branch(sizes.power_features, power_outputs, sizes.has_tightness)
        self.context = nn.Sequential(nn.Linear(summary, CONTEXT), nn.ReLU())
        self.value = nn.Sequential(
            nn.Linear(summary, 96), nn.SiLU(), nn.Linear(96, 64), nn.SiLU(), nn.Linear(64, values)
        )

    def forward(self, tokens: Tokens) -> tuple[Tensor, Tensor, Tensor]:
        """Outputs of the points [outputs, P, B] and powers [outputs, K, B], and the summary [B, length]."""
        points, point_mean = self.points.encode(tokens.points)
        powers, power_mean = self.powers.encode(tokens.powers)
        summary = torch.cat([point_mean, power_mean, powers.amax(dim=1), tokens.episode]).T
        context = self.context(summary)
        by_point = self.points.decode(points, context, tokens.tightness)
        return by_point, self.powers.decode(powers, context, tokens.tightness), summary


class TwinQualities(nn.Module):
    """SAC's two action values Q = V + gain_scale · Σ_i a_i (slope_scale · slope_i - bend_i a_i).

    The slope combines a token's vectors, so that action × gradient is there from the start. This is a
    base for a network whose outputs for each token are, twice over, the vectors' weights and then the bends.
    """

    value: nn.Sequential
    slope_scale = 1.0
    gain_scale = 0.1

    def qualities(self, tokens: Tokens, actions: Tensor) -> tuple[Tensor, ...]:
        """Two tensors [B, 1]."""
        points, powers, summary = self(tokens)
        bend_count = 1 if tokens.combiner_vectors is None else 2
        results = []
        for by_point, by_power, value in zip(
            points.chunk(2), powers.chunk(2), self.value(summary).chunk(2, dim=1), strict=True
        ):
            weights, bends = by_power.tensor_split([-bend_count])
            slope = self.slope_scale * tokens.combine(by_point[:-1], weights)
            bend = tokens.spread(by_point[-1] * tokens.points.present, *(bends * tokens.powers.present))
            gains = actions * (slope - nn.functional.softplus(bend) * actions)
            results.append(value + self.gain_scale * gains.sum(dim=1, keepdim=True))
        return tuple(results)


class QualityNetwork(TokenNetwork, TwinQualities):
    """SAC's critic for standing users."""

    def __init__(self, sizes: TokenSizes) -> None:
        bend_count = 2 if sizes.combiner_vectors else 1
        power_outputs = sizes.power_vectors + sizes.combiner_vectors + bend_count
        super().__init__(sizes, 2 * (sizes.point_vectors + 1), 2 * power_outputs, values=2)
