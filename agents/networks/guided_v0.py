"""The structured network for the `guided` observation of `FluidRelay-v0`."""

import torch
from torch import Tensor

from agents.networks.branches import Head, TokenNetwork
from agents.networks.tokens import (
    POINT_KINDS,
    Columns,
    Group,
    Tokeniser,
    Tokens,
    TokenSizes,
    lengths_and_cosines,
)
from farenv.kernel.stepping import observing
from farenv.kernel.stepping.floors import FLOOR_FEATURES
from farenv.kernel.stepping.observing import EPISODE_FEATURES, USER_FEATURES, VARIABLE_FEATURES

_ANGLES = [
    (observing.RELATIVE, observing.PREVIOUS),
    (observing.RELATIVE, observing.LAST_MOVE),
    (observing.PREVIOUS, observing.LAST_MOVE),
    (observing.RELATIVE, observing.MEAN_GRADIENT),
    (observing.RELATIVE, observing.MEAN_MOVE),
    (observing.MEAN_GRADIENT, observing.MEAN_MOVE),
    (observing.LAST_MOVE, observing.MEAN_MOVE),
    (observing.RELATIVE, observing.CROWDING),
]
_POWER_VECTORS = len(VARIABLE_FEATURES) + 8
SIZES = TokenSizes(
    point_features=len(VARIABLE_FEATURES) - 1 + len(_ANGLES) + len(POINT_KINDS) + 2,
    point_vectors=len(VARIABLE_FEATURES),
    power_features=_POWER_VECTORS + len(USER_FEATURES) + 6,
    power_vectors=_POWER_VECTORS,
    episode_features=len(EPISODE_FEATURES),
    combiner_vectors=2,
    has_tightness=True,
)
_POWER_WEIGHTS = SIZES.power_vectors + SIZES.combiner_vectors
# Past moves, and the last six vectors of a power, are already of the size that a step needs.
_SIZED_VECTORS = [observing.LAST_MOVE, observing.MEAN_MOVE, *range(_POWER_VECTORS - 6, _POWER_VECTORS)]
_ANNEALING = 2.5  # untrained, the step size falls by e to this power over an episode
_START_LOG_STD = -1.5
_START_COMBINER_LOG_STD = -3.5


class GuidedV0Tokeniser(Tokeniser):
    """Gradients, past moves, the features of the minimum rates and the combiners as tokens."""

    def tokens(self, seen: Columns) -> Tokens:
        point_vectors, by_power = seen.vectors(VARIABLE_FEATURES)
        at_minimum, load, *rate_moves = seen.stack(FLOOR_FEATURES)
        # Minimum rates become delicate as the share of the streams that they need nears 1.
        tightness = (load.amax(dim=0) / 0.9).clip(max=1.0) ** 4
        shared = torch.stack([seen.episode[0], tightness])
        squares, cosines = lengths_and_cosines(point_vectors, _ANGLES)

        # A power has an up and a down, so it may also move by constants and by its rate margin.
        present = seen.powers_present
        rate, margin, snr = seen.stack(USER_FEATURES)
        near = present * (4 - 5 * margin).clamp(0, 1)  # 1 up to a rate of 1.3 times the minimum, 0 from 1.85
        by_rate = [present, margin, 0.1 * near, near * margin, 0.2 * at_minimum, *rate_moves]
        power_vectors = torch.cat([by_power, torch.stack(by_rate)])
        extra = [rate, snr, (4 * margin).tanh(), *shared[:, None].expand(-1, len(rate), -1), at_minimum]
        extra += map(seen.deviation, (rate, snr, 4 * by_power[observing.POSITION]))

        values, slopes = seen["combiners"], seen["combiner_gradient"]
        combiners = torch.stack([values, slopes if len(slopes) else 0 * values])
        return Tokens(
            points=self.points(seen, [0.25 * squares[1:].log() + 1, cosines], shared),
            powers=Group(torch.cat([power_vectors, torch.stack(extra)]) * present, present),
            episode=seen.episode,
            point_vectors=point_vectors,
            power_vectors=power_vectors,
            combiner_vectors=combiners.unflatten(1, (len(present), len(values) // len(present))),
            tightness=tightness,
        )


class GuidedV0Actor(TokenNetwork):
    """A Gaussian over actions, and what its state value is computed from.

    Useful steps shrink a hundredfold over an episode. Each token therefore outputs the logarithm of
    a step size, which scales its noise and those of its vectors that carry no size of their own.
    Under tight minimum rates it scales a point's other vectors too, so that antennas can come to rest.
    """

    is_sized: Tensor

    def __init__(self) -> None:
        super().__init__(SIZES, SIZES.point_vectors + 2, _POWER_WEIGHTS + 3, values=1)
        self.register_buffer(
            "is_sized", torch.zeros(_POWER_WEIGHTS, 1, 1, dtype=torch.bool), persistent=False
        )
        self.is_sized[_SIZED_VECTORS] = True

    def _scaled(
        self, outputs: Tensor, group: Group, elapsed: Tensor, brake: Tensor | float
    ) -> tuple[Tensor, Tensor]:
        weights, size, noise = outputs.split([len(outputs) - 2, 1, 1])
        log_size = (size * group.present - _ANNEALING * elapsed).clamp(max=2.0)
        scales = torch.where(self.is_sized[: len(weights)], (brake * log_size).exp(), log_size.exp())
        return 0.5 * weights * scales, (log_size + noise * group.present + _START_LOG_STD)[0]

    def gaussian(self, tokens: Tokens) -> tuple[Tensor, Tensor, Tensor]:
        """Mean and log standard deviation [B, action length], and the summary."""
        points, powers, summary = self(tokens)
        elapsed = 1 - tokens.episode[0]
        assert tokens.tightness is not None
        point_weights, point_log_std = self._scaled(points, tokens.points, elapsed, tokens.tightness)
        power_weights, power_log_std = self._scaled(powers[:-1], tokens.powers, elapsed, 0.0)
        combiner_log_std = powers[-1] * tokens.powers.present + _START_COMBINER_LOG_STD
        log_std = tokens.spread(point_log_std, power_log_std, combiner_log_std).clamp(-8.0, 0.0)
        return tokens.combine(point_weights, power_weights), log_std, summary

    def evolved(self, tokens: Tokens) -> list[tuple[Head, float]]:
        """The output layers of the episodes' regime, each with the spread of its perturbations."""
        assert tokens.tightness is not None
        if tokens.tightness.mean() > 0.5:
            return [(self.points.tight_head, 0.1), (self.powers.tight_head, 0.05)]
        return [(self.points.head, 0.15), (self.powers.head, 0.2)]
