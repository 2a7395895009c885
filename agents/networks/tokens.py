"""An observation as tokens: a point for each reference point and antenna, and the powers.

A token has a few vectors (gradient, last move, ...) and their lengths and angles. Networks read
the lengths and angles and answer with a combination of the vectors, so they follow any
permutation, and the same weights serve any K, Mu, Mb and N. The batch is the last axis
throughout, which lets every operation run over contiguous memory.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from farenv.kernel.stepping.observing import EPISODE_FEATURES
from farenv.model.arrays import Array
from farenv.model.parts import ANTENNA_FIELDS, ORIGIN_FIELDS

ABSENT = -9.0  # fills the unused entries when a small scenario is laid out as a larger one
POINT_KINDS = ORIGIN_FIELDS + ANTENNA_FIELDS  # a link need not have all of them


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


@dataclass(kw_only=True)
class Tokens:
    """P points and K powers, and the vectors that each may move along."""

    points: Group
    powers: Group
    episode: Tensor  # [features, B], the first of which is the time left
    point_vectors: Tensor  # [vectors, P, 2, B]
    power_vectors: Tensor  # [vectors, K, B]
    combiner_vectors: Tensor | None = None  # [vectors, K, 2N or 0, B]
    tightness: Tensor | None = None  # [B], from 0 to 1 as the minimum rates become hard to meet

    def directions(self, point_weights: Tensor, power_weights: Tensor) -> tuple[Tensor, Tensor]:
        """Each token's sum of its vectors, [P, 2, B] and [K, B], under weights [vectors, P or K, B]."""
        by_point = (self.point_vectors * point_weights[:, :, None]).sum(dim=0)
        return by_point, (self.power_vectors * power_weights).sum(dim=0)

    def combine(self, point_weights: Tensor, power_weights: Tensor) -> Tensor:
        """Actions [B, length] from weights [vectors, P, B] and [power and combiner vectors, K, B]."""
        if self.combiner_vectors is None:
            return as_actions(*self.directions(point_weights, power_weights))
        power_weights, combiner_weights = power_weights.tensor_split([len(self.power_vectors)])
        combiners = (self.combiner_vectors * combiner_weights[:, :, None]).sum(dim=0)
        return as_actions(*self.directions(point_weights, power_weights), combiners)

    def spread(
        self, point_values: Tensor, power_values: Tensor, combiner_values: Tensor | None = None
    ) -> Tensor:
        """For each action entry [B, length], the value of its token: [P, B], [K, B] and [K, B]."""
        parts = [point_values.repeat_interleave(2, dim=0), power_values]
        if self.combiner_vectors is not None and combiner_values is not None:
            parts.append(combiner_values.repeat_interleave(self.combiner_vectors.shape[2], dim=0))
        return torch.cat(parts).T


def as_actions(*parts: Tensor) -> Tensor:
    """Values [..., B] for the points, the powers and any combiners, joined into actions [B, length]."""
    return torch.cat([part.flatten(0, -2) for part in parts]).T


@lru_cache(maxsize=1024)
def _indices(spans: tuple[tuple[int, int], ...]) -> Array:
    return np.concatenate([np.arange(start, stop) for start, stop in spans])


def take(values: Tensor, rows: Sequence[int] | Array) -> Tensor:
    """`values[rows]`, in one quick operation."""
    return values.index_select(0, torch.as_tensor(rows, device=values.device))


class Columns:
    """Observations [B, length] of a layout with the batch last, and with zero where an entry is ABSENT."""

    def __init__(self, layout: Any, observations: Tensor, episode_features: tuple[str, ...]) -> None:
        powers = layout.action["power_w"]
        self._where, self._split = layout.observation, powers.start
        values = observations.float().T.contiguous()
        present = (values > ABSENT).float()
        self._values = values * present
        self.points_present, self.powers_present = present[: powers.start : 2], present[powers]
        self.episode = self.stack(episode_features)[:, 0]

    def __getitem__(self, name: str) -> Tensor:
        return self._values[self._where.get(name, slice(0))]

    def stack(self, names: tuple[str, ...]) -> Tensor:
        """Slices of one length, [names, length, B]."""
        rows = _indices(tuple((self._where[name].start, self._where[name].stop) for name in names))
        return take(self._values, rows).unflatten(0, (len(names), -1))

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
    first, second = zip(*pairs, strict=True)
    return squares, take(x, first) * take(x, second) + take(z, first) * take(z, second)


class Tokeniser(nn.Module):
    """Splits the observations of one layout into tokens. It has no weights.

    Attributes:
        kinds: Which of `point_kinds` each point is, one-hot [kinds, P, 1].
    """

    kinds: Tensor
    point_kinds: tuple[str, ...] = POINT_KINDS
    episode_features: tuple[str, ...] = EPISODE_FEATURES

    def __init__(self, layout: Any) -> None:
        super().__init__()
        self.layout = layout
        kinds = torch.zeros(len(self.point_kinds), layout.action["power_w"].start // 2, 1)
        for row, name in enumerate(self.point_kinds):
            kinds[row, self.points_of(name)] = 1
        self.register_buffer("kinds", kinds, persistent=False)

    def points_of(self, name: str) -> slice:
        """Which points belong to a design field; none if the link lacks that field."""
        entries = self.layout.action.get(name, slice(0, 0))
        return slice(entries.start // 2, entries.stop // 2)

    def points(self, seen: Columns, own: list[Tensor], shared: Tensor) -> Group:
        """The points, from features of their `own` [·, P, B], their kind, and `shared` features [·, B]."""
        count, batch = seen.points_present.shape
        features = torch.cat([*own, self.kinds.expand(-1, -1, batch), shared[:, None].expand(-1, count, -1)])
        return Group(features * seen.points_present, seen.points_present)

    def tokens(self, seen: Columns) -> Tokens:
        """The tokens of one kind of observation."""
        raise NotImplementedError

    def forward(self, observations: Tensor) -> Tokens:
        """Tokens of observations [B, length]."""
        return self.tokens(Columns(self.layout, observations, self.episode_features))
