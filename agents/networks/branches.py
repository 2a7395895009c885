"""The structured actor and critics: small networks shared by all points, and by all powers."""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from agents.networks import tokens as sizes
from agents.networks.tokens import Group, Tokens
from farenv.kernel.observing import EPISODE_FEATURES

WIDTH = 32
CONTEXT = 64
_POWER_WEIGHTS = sizes.POWER_VECTORS + sizes.COMBINER_VECTORS
_ANNEALING = 2.5  # untrained, the step size falls by e to this power over an episode
_START_LOG_STD = -1.5
_START_COMBINER_LOG_STD = -3.5


def _apply(layer: nn.Linear, values: Tensor) -> Tensor:
    """The layer on the first axis of [inputs, T, B]."""
    flat = values.flatten(1)
    result = (
        layer.weight @ flat if layer.bias is None else torch.addmm(layer.bias[:, None], layer.weight, flat)
    )
    return result.unflatten(1, values.shape[1:])


class Head(nn.Linear):
    """An output layer on [WIDTH, T, B] that starts at zero."""

    def __init__(self, outputs: int) -> None:
        super().__init__(WIDTH, outputs)
        self.disturbance: Callable[[Tensor], Tensor | float] | None = None  # set while evolving
        nn.init.zeros_(self.weight)
        nn.init.zeros_(self.bias)

    def forward(self, input: Tensor) -> Tensor:
        outputs = _apply(self, input)
        return outputs if self.disturbance is None else outputs + self.disturbance(input)


class Branch(nn.Module):
    """Two layers on each token of a group, the second informed by the context.

    Tight floors have their own output layer: they need a precision that learning elsewhere would undo.
    """

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.first = nn.Linear(inputs, WIDTH, bias=False)  # no bias: an absent token stays zero
        self.second = nn.Linear(WIDTH, WIDTH, bias=False)
        self.context = nn.Linear(CONTEXT, WIDTH)
        self.head, self.tight_head = Head(outputs), Head(outputs)
        nn.init.kaiming_uniform_(self.first.weight)

    def encode(self, group: Group) -> tuple[Tensor, Tensor]:
        hidden = _apply(self.first, group.features).relu()
        return hidden, hidden.sum(dim=1) / group.present.sum(dim=0)

    def decode(self, hidden: Tensor, context: Tensor, tightness: Tensor) -> Tensor:
        shift = self.context(context).T.contiguous()
        hidden = (_apply(self.second, hidden) + shift[:, None]).relu_()
        outputs: Tensor = self.head(hidden)
        return outputs.lerp(self.tight_head(hidden), tightness) if tightness.any() else outputs


class TokenNetwork(nn.Module):
    """Outputs for every point and every power, and a head for `values` state values."""

    def __init__(self, point_outputs: int, power_outputs: int, values: int) -> None:
        super().__init__()
        summary = 3 * WIDTH + len(EPISODE_FEATURES)
        self.points = Branch(sizes.POINT_FEATURES, point_outputs)
        self.powers = Branch(sizes.POWER_FEATURES, power_outputs)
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


class ActionNetwork(TokenNetwork):
    """A Gaussian over actions, and what its state value is computed from.

    Useful steps shrink a hundredfold over an episode. Each token therefore outputs the logarithm of
    a step size, which scales its noise and those of its vectors that carry no size of their own.
    Under tight floors it scales a point's other vectors too, so that antennas can come to rest.
    """

    is_sized: Tensor

    def __init__(self) -> None:
        super().__init__(sizes.POINT_VECTORS + 2, _POWER_WEIGHTS + 3, values=1)
        self.register_buffer(
            "is_sized", torch.zeros(_POWER_WEIGHTS, 1, 1, dtype=torch.bool), persistent=False
        )
        self.is_sized[sizes.SIZED_VECTORS] = True

    def _scaled(
        self, outputs: Tensor, group: Group, elapsed: Tensor, brake: Tensor | float
    ) -> tuple[Tensor, Tensor]:
        weights, size, noise = outputs.split([len(outputs) - 2, 1, 1])
        log_size = (size * group.present - _ANNEALING * elapsed).clamp(max=2.0)
        weights = (
            0.5
            * weights
            * torch.where(self.is_sized[: len(weights)], (brake * log_size).exp(), log_size.exp())
        )
        return weights, (log_size + noise * group.present + _START_LOG_STD)[0]

    def gaussian(self, tokens: Tokens) -> tuple[Tensor, Tensor, Tensor]:
        """Mean and log standard deviation [B, action length], and the summary."""
        points, powers, summary = self(tokens)
        elapsed = 1 - tokens.episode[0]
        point_weights, point_log_std = self._scaled(points, tokens.points, elapsed, tokens.tightness)
        power_weights, power_log_std = self._scaled(powers[:-1], tokens.powers, elapsed, 0.0)
        combiner_log_std = powers[-1] * tokens.powers.present + _START_COMBINER_LOG_STD
        log_std = tokens.spread(point_log_std, power_log_std, combiner_log_std).clamp(-8.0, 0.0)
        return tokens.combine(point_weights, power_weights), log_std, summary


class QualityNetwork(TokenNetwork):
    """Twin action values: a state value plus, for each action entry, a concave parabola.

    The parabola's slope combines the token's vectors, so action × gradient is there from the start.
    """

    def __init__(self) -> None:
        super().__init__(2 * (sizes.POINT_VECTORS + 1), 2 * (_POWER_WEIGHTS + 2), values=2)

    def qualities(self, tokens: Tokens, actions: Tensor) -> tuple[Tensor, ...]:
        """Two tensors [B, 1]."""
        points, powers, summary = self(tokens)
        results = []
        for by_point, by_power, value in zip(
            points.chunk(2), powers.chunk(2), self.value(summary).chunk(2, dim=1), strict=True
        ):
            slope = tokens.combine(by_point[:-1], by_power[:-2])
            bend = tokens.spread(
                by_point[-1] * tokens.points.present, *(by_power[-2:] * tokens.powers.present)
            )
            gains = actions * (slope - nn.functional.softplus(bend) * actions)
            results.append(value + 0.1 * gains.sum(dim=1, keepdim=True))
        return tuple(results)
