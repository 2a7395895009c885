"""The actor and critics for tracking: one small network shared by all antennas, and one by all powers.

An antenna's network sees only lengths of its observed vectors, and answers with a mix of them. It thus
runs at any array size, and treats all directions alike. Tensors are laid out as [features, tokens, B].
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from agents.networks.branches import Head
from farenv.env.tracking.layout import (
    EPISODE_FEATURES,
    GRADIENT_FEATURES,
    MOVE_FEATURES,
    USER_FEATURES,
    TrackingLayout,
)

VECTORS = len(MOVE_FEATURES + GRADIENT_FEATURES)
GROUPS = 4  # of antennas
MIXES = 12
WIDTH = 32
_SUMMARY = 3 * WIDTH + len(EPISODE_FEATURES)
_GRADIENT_SCALE = 3.3  # brings gradients over the price of a move to about the size of moves
_START_SIZE = 0.4
_START_LOG_STD = -2.5


class Tokens(NamedTuple):
    """A batch of B guided observations, split by antenna and by power."""

    vectors: Tensor  # [VECTORS, 2, A, B]
    positions: Tensor  # [2, A, B]
    groups: Tensor  # one-hot [GROUPS, A]
    power_vectors: Tensor  # [VECTORS, K, B]
    users: Tensor  # [3, K, B]: the power's level, the rate, the margin over the floor
    episode: Tensor  # [features, B]

    def combine(self, weights: Tensor, power_weights: Tensor) -> tuple[Tensor, Tensor]:
        """Mixes [2, A, B] and [K, B] of each token's vectors, for weights [VECTORS, tokens, B]."""
        return (weights[:, None] * self.vectors).sum(dim=0), (power_weights * self.power_vectors).sum(dim=0)


def as_actions(pairs: Tensor, singles: Tensor) -> Tensor:
    """Values [2, A, B] for the antennas and [K, B] for the powers in the order of an action, [B, size]."""
    return torch.cat([pairs.transpose(0, 1).flatten(0, 1), singles]).T


class Tokeniser(nn.Module):
    """Turns observations [B, size] of `layout` into `Tokens`."""

    groups: Tensor

    def __init__(self, layout: TrackingLayout) -> None:
        super().__init__()
        self._where, self._users = layout.observation, layout.sizes[0]
        groups = torch.eye(GROUPS).repeat_interleave(torch.tensor(layout.sizes), dim=1)
        self.register_buffer("groups", groups, persistent=False)

    def forward(self, observations: Tensor) -> Tokens:
        """The tokens."""
        columns, users = observations.float().T.contiguous(), self._users

        def parts(names: tuple[str, ...]) -> Tensor:
            return columns[self._where[names[0]].start : self._where[names[-1]].stop].unflatten(
                0, (len(names), -1)
            )

        # About eight antennas move at a time, and share the price of the longest move.
        energy_price, time_price = parts(("energy_price", "time_price")).expm1()
        gradients = parts(GRADIENT_FEATURES) * (_GRADIENT_SCALE / (0.1 + energy_price + time_price / 8))
        vectors, position = torch.cat([parts(MOVE_FEATURES), gradients]), parts(("position",))
        return Tokens(
            vectors=vectors[:, :-users].unflatten(1, (-1, 2)).transpose(1, 2).contiguous(),
            positions=position[0, :-users].unflatten(0, (-1, 2)).transpose(0, 1),
            groups=self.groups,
            power_vectors=vectors[:, -users:],
            users=torch.cat([position[:, -users:], parts(USER_FEATURES)]),
            episode=parts(EPISODE_FEATURES)[:, 0],
        )


def _dense(layer: nn.Linear, values: Tensor) -> Tensor:
    """The layer, without a bias, on the first axis."""
    return (layer.weight @ values.flatten(1)).unflatten(1, values.shape[1:])


class _Network(nn.Module):
    """Outputs for every antenna and power, informed by a pool over all of them, and `values` state values."""

    def __init__(self, outputs: int, values: int) -> None:
        super().__init__()
        self.mixes = nn.Linear(VECTORS, MIXES, bias=False)
        self.first = nn.Linear(MIXES + 1, WIDTH, bias=False)
        self.first_episode = nn.Linear(len(EPISODE_FEATURES), WIDTH)
        self.by_group = nn.Parameter(0.5 * torch.randn(WIDTH, GROUPS))
        self.power_first = nn.Linear(VECTORS + 3, WIDTH, bias=False)
        self.context = nn.Sequential(
            nn.Linear(_SUMMARY, 2 * WIDTH), nn.ReLU(), nn.Linear(2 * WIDTH, 2 * WIDTH)
        )
        self.second, self.power_second = (
            nn.Linear(WIDTH, WIDTH, bias=False),
            nn.Linear(WIDTH, WIDTH, bias=False),
        )
        self.head, self.power_head = Head(outputs), Head(outputs)
        self.value = nn.Sequential(nn.Linear(_SUMMARY, 64), nn.SiLU(), nn.Linear(64, values))
        nn.init.kaiming_uniform_(self.first.weight)

    def forward(self, tokens: Tokens) -> tuple[Tensor, Tensor, Tensor]:
        """Outputs of the antennas [outputs, A, B] and powers [outputs, K, B], and a summary [B, length]."""
        lengths = _dense(self.mixes, tokens.vectors).square().sum(dim=1).mul(4).log1p()
        near_edge = (tokens.positions.abs().amax(dim=0, keepdim=True) - 0.8).relu() * 5
        shift = (self.by_group @ tokens.groups)[..., None] + self.first_episode(tokens.episode.T).T[:, None]
        antennas = (_dense(self.first, torch.cat([lengths - 1, near_edge])) + shift).relu()
        powers = _dense(self.power_first, torch.cat([tokens.power_vectors, tokens.users]).tanh()).relu()
        pools = [antennas.mean(dim=1), antennas.square().mean(dim=1).log1p(), powers.mean(dim=1)]
        summary = torch.cat([*pools, tokens.episode]).T
        for_antennas, for_powers = self.context(summary).T.contiguous()[:, None].chunk(2)
        antennas = (_dense(self.second, antennas) + for_antennas).relu()
        powers = (_dense(self.power_second, powers) + for_powers).relu()
        return self.head(antennas), self.power_head(powers), summary


class Actor(_Network):
    """A Gaussian over actions; untrained, its mean stands still.

    An antenna's mean is its mix of vectors, saturating at a length that the network chooses. The time
    lost is that of the longest move, so antennas do well to agree on that length through their pool.
    """

    def __init__(self) -> None:
        super().__init__(VECTORS + 2, values=1)

    def gaussian(self, tokens: Tokens) -> tuple[Tensor, Tensor, Tensor]:
        """Mean and log standard deviation [B, action length], and the summary."""
        antennas, powers, summary = self(tokens)
        pairs, singles = tokens.combine(antennas[:VECTORS], powers[:VECTORS])
        # An edge of the region stops the part of a move that points beyond it.
        pairs = pairs.masked_fill((tokens.positions.abs() >= 1) & (tokens.positions * pairs > 0), 0)
        sizes, power_sizes = (
            _START_SIZE * (0.5 * each[-2]).clamp(max=0.9).exp() for each in (antennas, powers)
        )
        mean = as_actions(
            pairs * sizes * (1 + pairs.square().sum(dim=0)).rsqrt(), power_sizes * singles.tanh()
        )
        log_std = as_actions(antennas[-1].expand(2, -1, -1), powers[-1]) * 0.25 + _START_LOG_STD
        return mean, log_std.clamp(-4.5, -1.0), summary

    def evolved(self, tokens: Tokens) -> list[tuple[Head, float]]:
        """The layers that evolution strategies perturb, each with the typical change of its outputs."""
        return [(self.head, 0.1), (self.power_head, 0.1)]


class Critic(_Network):
    """SAC's twin action values: a state value plus, for each action entry, a concave parabola.

    The parabola's slope mixes the token's vectors, so that move × gradient is there from the start.
    """

    def __init__(self) -> None:
        super().__init__(2 * (VECTORS + 1), values=2)

    def qualities(self, tokens: Tokens, actions: Tensor) -> tuple[Tensor, ...]:
        """Two tensors [B, 1]."""
        antennas, powers, summary = self(tokens)
        results = []
        for pair, single, value in zip(
            antennas.chunk(2), powers.chunk(2), self.value(summary).chunk(2, 1), strict=True
        ):
            slope = as_actions(*tokens.combine(pair[:-1], single[:-1]))
            bend = nn.functional.softplus(as_actions(pair[-1].expand(2, -1, -1), single[-1]))
            results.append(value + (actions * (slope - bend * actions)).sum(dim=1, keepdim=True))
        return tuple(results)
