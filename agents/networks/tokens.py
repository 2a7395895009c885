"""A `guided` observation as tokens: a point for each reference point and antenna, and the powers.

A token has a few vectors (gradient, last move, ...) and their lengths and angles. Networks read
the lengths and angles and answer with a combination of the vectors, so they follow any
permutation, and the same weights serve any K, Mu, Mb and N. The batch is the last axis
throughout, which lets every operation run over contiguous memory.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from agents.rules.gradient import tightness
from farenv.env.layout import MOVE_WAVELENGTHS, Layout
from farenv.kernel import observing
from farenv.kernel.floors import FLOOR_FEATURES
from farenv.kernel.observing import EPISODE_FEATURES, USER_FEATURES, VARIABLE_FEATURES

ABSENT = -9.0  # fills the unused entries when a small scenario is laid out as a larger one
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
POINT_VECTORS = len(VARIABLE_FEATURES)
POINT_FEATURES = POINT_VECTORS - 1 + len(_ANGLES) + len(MOVE_WAVELENGTHS) + 2
POWER_VECTORS = POINT_VECTORS + 8
# Past moves, and the last six vectors of a power, are already of the size that a step needs.
SIZED_VECTORS = [observing.LAST_MOVE, observing.MEAN_MOVE, *range(POWER_VECTORS - 6, POWER_VECTORS)]
POWER_FEATURES = POWER_VECTORS + len(USER_FEATURES) + 6
COMBINER_VECTORS = 2


class Group(NamedTuple):
    """T tokens of B observations. Everything about an absent token is zero."""

    features: Tensor  # [features, T, B]
    present: Tensor  # [T, B]


class Tokens(NamedTuple):
    """P points and K powers, and the vectors that each may move along."""

    points: Group
    powers: Group
    episode: Tensor  # [features, B]
    tightness: Tensor  # [B]
    point_vectors: Tensor  # [POINT_VECTORS, P, 2, B]
    power_vectors: Tensor  # [POWER_VECTORS, K, B]
    combiner_vectors: Tensor  # [COMBINER_VECTORS, K, 2N or 0, B]: value and gradient

    def combine(self, point_weights: Tensor, power_weights: Tensor) -> Tensor:
        """Actions [B, length] from weights [vectors, P, B] and [power and combiner vectors, K, B]."""
        by_power, by_combiner = power_weights.split([POWER_VECTORS, COMBINER_VECTORS])
        parts = [
            (self.point_vectors * point_weights[:, :, None]).sum(dim=0).flatten(0, 1),
            (self.power_vectors * by_power).sum(dim=0),
            (self.combiner_vectors * by_combiner[:, :, None]).sum(dim=0).flatten(0, 1),
        ]
        return torch.cat(parts).T

    def spread(self, point_values: Tensor, power_values: Tensor, combiner_values: Tensor) -> Tensor:
        """For each action entry [B, length], the value of its token: [P, B], [K, B] and [K, B]."""
        parts = [
            point_values.repeat_interleave(2, dim=0),
            power_values,
            combiner_values.repeat_interleave(self.combiner_vectors.shape[2], dim=0),
        ]
        return torch.cat(parts).T


class Tokeniser(nn.Module):
    """Splits the observations of one layout into tokens. It has no weights."""

    kinds: Tensor

    def __init__(self, layout: Layout) -> None:
        super().__init__()
        self.layout = layout
        x = np.arange(0, layout.action["power_w"].start, 2)
        kinds = [
            (x >= layout.action[name].start) & (x < layout.action[name].stop) for name in MOVE_WAVELENGTHS
        ]
        self.register_buffer(
            "kinds", torch.tensor(np.array(kinds), dtype=torch.float32)[..., None], persistent=False
        )

    @torch.no_grad()
    def forward(self, observations: Tensor) -> Tokens:
        """Tokens of observations [B, length]."""
        where, size = self.layout.observation, self.layout.num_variables
        columns = observations.float().T.contiguous()
        present = (columns[:size] > ABSENT).float()
        columns = columns * (columns > ABSENT)
        split = self.layout.action["power_w"].start
        variables = columns[: POINT_VECTORS * size].unflatten(0, (-1, size))
        first = where[EPISODE_FEATURES[0]].start
        episode = columns[first : first + len(EPISODE_FEATURES)]
        held, load, *floor_moves = (columns[where[name]] for name in FLOOR_FEATURES)
        tight = tightness(load.amax(dim=0))

        point_vectors = variables[:, :split].unflatten(1, (-1, 2))
        x, z = point_vectors.unbind(dim=2)
        squares = x * x + z * z + 1e-5
        inverse = squares.rsqrt()
        x, z = x * inverse, z * inverse
        point_features = torch.cat(
            [
                0.25 * squares[1:].log() + 1,
                torch.stack([x[a] * x[b] + z[a] * z[b] for a, b in _ANGLES]),
                self.kinds.expand(-1, -1, len(observations)),
                torch.stack([episode[0], tight])[:, None].expand(-1, split // 2, -1),
            ]
        )
        points = Group(point_features * present[:split:2], present[:split:2])

        # A power has an up and a down, so it may also move by constants and by its rate margin.
        there = present[split:]
        rate, margin, snr = (columns[where[name]] for name in USER_FEATURES)
        near = there * (4 - 5 * margin).clamp(0, 1)  # 1 up to a rate of 1.3 floors, 0 from 1.85
        levels = variables[:, split:]
        by_floor = [there, margin, 0.1 * near, near * margin, 0.2 * held, *floor_moves]
        power_vectors = torch.cat([levels, torch.stack(by_floor)])
        loudness = 4 * levels[observing.POSITION]
        extra = [rate, snr, (4 * margin).tanh(), episode[0].expand_as(rate), tight.expand_as(rate), held]
        extra += [value - value.sum(dim=0) / there.sum(dim=0) for value in (rate, snr, loudness)]
        powers = Group(torch.cat([power_vectors, torch.stack(extra)]) * there, there)

        values = columns[where.get("combiners", slice(0))]
        slopes = columns[where["combiner_gradient"]] if "combiner_gradient" in where else 0 * values
        combiners = torch.stack([values, slopes]).unflatten(1, (len(there), len(values) // len(there)))
        return Tokens(points, powers, episode, tight, point_vectors, power_vectors, combiners)
