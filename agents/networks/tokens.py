"""An observation as tokens: a point for each reference point and antenna, and the powers.

A token has a few vectors (gradient, last move, ...) and their lengths and angles. Networks read
the lengths and angles and answer with a combination of the vectors, so they follow any
permutation, and the same weights serve any K, Mu, Mb and N. The batch is the last axis
throughout, which lets every operation run over contiguous memory.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from farenv.env.layout import MOVE_WAVELENGTHS, Layout
from farenv.kernel.stepping.observing import EPISODE_FEATURES

ABSENT = -9.0  # fills the unused entries when a small scenario is laid out as a larger one
POINT_KINDS = len(MOVE_WAVELENGTHS)


class TokenSizes(NamedTuple):
    """How many features and vectors a tokeniser gives each token, and the episode."""

    point_features: int
    point_vectors: int
    power_features: int
    power_vectors: int
    episode_features: int
    combiner_vectors: int = 0
    has_tightness: bool = False


class Group(NamedTuple):
    """T tokens of B observations. Everything about an absent token is zero."""

    features: Tensor  # [features, T, B]
    present: Tensor  # [T, B]


class Tokens(NamedTuple):
    """P points and K powers, and the vectors that each may move along."""

    points: Group
    powers: Group
    episode: Tensor  # [features, B], the first of which is the time left
    point_vectors: Tensor  # [vectors, P, 2, B]
    power_vectors: Tensor  # [vectors, K, B]
    combiner_vectors: Tensor | None = None  # [vectors, K, 2N or 0, B]
    tightness: Tensor | None = None  # [B]

    def combine(self, point_weights: Tensor, power_weights: Tensor) -> Tensor:
        """Actions [B, length] from weights [vectors, P, B] and [power and combiner vectors, K, B]."""
        by_power, by_combiner = power_weights.tensor_split([len(self.power_vectors)])
        parts = [
            (self.point_vectors * point_weights[:, :, None]).sum(dim=0).flatten(0, 1),
            (self.power_vectors * by_power).sum(dim=0),
        ]
        if self.combiner_vectors is not None:
            parts.append((self.combiner_vectors * by_combiner[:, :, None]).sum(dim=0).flatten(0, 1))
        return torch.cat(parts).T

    def spread(
        self, point_values: Tensor, power_values: Tensor, combiner_values: Tensor | None = None
    ) -> Tensor:
        """For each action entry [B, length], the value of its token: [P, B], [K, B] and [K, B]."""
        parts = [point_values.repeat_interleave(2, dim=0), power_values]
        if self.combiner_vectors is not None and combiner_values is not None:
            parts.append(combiner_values.repeat_interleave(self.combiner_vectors.shape[2], dim=0))
        return torch.cat(parts).T


class Columns:
    """Observations [B, length] of a layout with the batch last, and with zero where an entry is ABSENT."""

    def __init__(self, layout: Layout, observations: Tensor) -> None:
        self._where, self._split = layout.observation, layout.action["power_w"].start
        values = observations.float().T.contiguous()
        self._values = values * (values > ABSENT)
        present = (values[: layout.num_variables] > ABSENT).float()
        self.points_present, self.powers_present = present[: self._split : 2], present[self._split :]
        self.episode = self.stack(EPISODE_FEATURES)[:, 0]

    def __getitem__(self, name: str) -> Tensor:
        return self._values[self._where.get(name, slice(0))]

    def stack(self, names: tuple[str, ...]) -> Tensor:
        """Slices of one length, [names, length, B]."""
        return torch.stack([self[name] for name in names])

    def vectors(self, names: tuple[str, ...]) -> tuple[Tensor, Tensor]:
        """Features of the variables, for the points [names, P, 2, B] and for the powers [names, K, B]."""
        points, powers = self.stack(names).tensor_split([self._split], dim=1)
        return points.unflatten(1, (-1, 2)), powers

    def deviation(self, values: Tensor) -> Tensor:
        """Each user's value [K, B] less the mean of the users present."""
        return values - values.sum(dim=0) / self.powers_present.sum(dim=0)


def lengths_and_cosines(vectors: Tensor, pairs: list[tuple[int, int]]) -> tuple[Tensor, Tensor]:
    """Of vectors [V, P, 2, B], the squared lengths [V, P, B] and the cosines between these pairs."""
    x, z = vectors.unbind(dim=2)
    squares = x * x + z * z + 1e-5
    inverse = squares.rsqrt()
    x, z = x * inverse, z * inverse
    return squares, torch.stack([x[a] * x[b] + z[a] * z[b] for a, b in pairs])


class Tokeniser(nn.Module):
    """Splits the observations of one layout into tokens. It has no weights."""

    kinds: Tensor

    def __init__(self, layout: Layout) -> None:
        super().__init__()
        self.layout = layout
        x = np.arange(0, layout.action["power_w"].start, 2)
        spans = [layout.action[name] for name in MOVE_WAVELENGTHS]
        kinds = np.array([(x >= span.start) & (x < span.stop) for span in spans])
        self.register_buffer("kinds", torch.tensor(kinds, dtype=torch.float32)[..., None], persistent=False)

    def points(self, seen: Columns, own: list[Tensor], shared: Tensor) -> Group:
        """The points, from features of their `own` [·, P, B], their kind, and `shared` features [·, B]."""
        count, batch = seen.points_present.shape
        features = torch.cat([*own, self.kinds.expand(-1, -1, batch), shared[:, None].expand(-1, count, -1)])
        return Group(features * seen.points_present, seen.points_present)

    def tokens(self, seen: Columns) -> Tokens:
        """The tokens of one kind of observation."""
        raise NotImplementedError

    @torch.no_grad()
    def forward(self, observations: Tensor) -> Tokens:
        """Tokens of observations [B, length]."""
        return self.tokens(Columns(self.layout, observations))
