"""The actor and critics for tracking: one small network shared by all antennas, and one by all powers.

An antenna's network sees only lengths of its observed vectors, and answers with a mix of them. It thus
runs at any array size, and treats all directions alike. Tensors are laid out as [features, tokens, B].
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from agents.networks.branches import Head
from farenv.env.tracking.layout import (
    DEAD_ZONE,
    EPISODE_FEATURES,
    GRADIENT_FEATURES,
    MOVE_FEATURES,
    MOVE_UNIT_WAVELENGTHS,
    POWER_MOVE,
    USER_FEATURES,
    TrackingLayout,
)
from farenv.model.arrays import Array

VECTORS = len(MOVE_FEATURES + GRADIENT_FEATURES)
GROUPS = 4  # of antennas
MIXES = 12
WIDTH = 32
_SUMMARY = 3 * WIDTH + len(EPISODE_FEATURES)
# Untrained, steps are short and thresholds low: long steps overshoot, and a standing antenna learns little.
_STEP_SETTINGS = {"log_step": -1.5, "log_threshold": -2.0, "log_time_threshold": -1.0}
_WEIGHT_UNITS = torch.tensor([0.5] * len(MOVE_FEATURES) + [3.0] * len(GRADIENT_FEATURES))[:, None, None]
_HEAD_SCALE = 0.5
_GRADIENT_SCALE = 3.3  # brings gradients over the price of a move to about the size of moves
_FAINT_PULL = 0.1
_ROUNDING = 0.003
_START_LOG_STD = -3.0


class Tokens(NamedTuple):
    """A batch of B guided observations, split by antenna and by power."""

    vectors: Tensor  # [VECTORS, 2, A, B]
    positions: Tensor  # [2, A, B]
    groups: Tensor  # one-hot [GROUPS, A]
    power_vectors: Tensor  # [VECTORS, K, B]
    users: Tensor  # [3, K, B]: the power's level, the rate, the margin over the floor
    episode: Tensor  # [features, B]
    prices: Tensor  # [2, B]: the share of a block's EE that a wavelength costs in energy, and in time
    stride_wavelengths: float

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
        self._stride_wavelengths = layout.stride_wavelengths
        groups = torch.eye(GROUPS).repeat_interleave(torch.tensor(layout.sizes), dim=1)
        self.register_buffer("groups", groups, persistent=False)

    def forward(self, observations: Tensor) -> Tokens:
        """The tokens."""
        columns, users = observations.float().T.contiguous(), self._users

        def parts(names: tuple[str, ...]) -> Tensor:
            return columns[self._where[names[0]].start : self._where[names[-1]].stop].unflatten(
                0, (len(names), -1)
            )

        vectors, position = parts(MOVE_FEATURES + GRADIENT_FEATURES), parts(("position",))
        return Tokens(
            vectors=vectors[:, :-users].unflatten(1, (-1, 2)).transpose(1, 2).contiguous(),
            positions=position[0, :-users].unflatten(0, (-1, 2)).transpose(0, 1),
            groups=self.groups,
            power_vectors=vectors[:, -users:],
            users=torch.cat([position[:, -users:], parts(USER_FEATURES)]),
            episode=parts(EPISODE_FEATURES)[:, 0],
            prices=parts(("energy_price", "time_price"))[:, 0].expm1(),
            stride_wavelengths=self._stride_wavelengths,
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
        for parameter in self.value[-1].parameters():  # relative rewards are small, and 0 on average
            nn.init.zeros_(parameter)

    def forward(self, tokens: Tokens) -> tuple[Tensor, Tensor, Tensor]:
        """Outputs of the antennas [outputs, A, B] and powers [outputs, K, B], and a summary [B, length]."""
        # About eight antennas move at a time, and share the price of the longest move.
        moves, gradients = tokens.vectors.split([len(MOVE_FEATURES), len(GRADIENT_FEATURES)])
        gradients = gradients * (_GRADIENT_SCALE / (0.1 + tokens.prices[0] + tokens.prices[1] / 8))
        lengths = _dense(self.mixes, torch.cat([moves, gradients])).square().sum(dim=1).mul(4).log1p()
        near_edge = (tokens.positions.abs().amax(dim=0, keepdim=True) - 0.8).relu() * 5
        shift = (self.by_group @ tokens.groups)[..., None] + self.first_episode(tokens.episode.T).T[:, None]
        antennas = (_dense(self.first, torch.cat([lengths - 1, near_edge])) + shift).relu()
        powers = _dense(self.power_first, torch.cat([4 * tokens.power_vectors, tokens.users]).tanh()).relu()
        pools = [antennas.mean(dim=1), antennas.square().mean(dim=1).log1p(), powers.mean(dim=1)]
        summary = torch.cat([*pools, tokens.episode]).T
        for_antennas, for_powers = self.context(summary).T.contiguous()[:, None].chunk(2)
        antennas = (_dense(self.second, antennas) + for_antennas).relu()
        powers = (_dense(self.power_second, powers) + for_powers).relu()
        return self.head(antennas), self.power_head(powers), summary


def _proximal_lengths(excess: Tensor, steps: Tensor, price: Tensor) -> Tensor:
    """`classical.tracking.proximal.proximal_lengths` with derivatives, for [A, B], [A, B] and [B]."""
    wanted = steps * excess
    order = wanted.detach().argsort(dim=0, descending=True)
    caps = (excess.gather(0, order).cumsum(dim=0) - price) / steps.reciprocal().gather(0, order).cumsum(dim=0)
    return wanted.minimum(caps.amax(dim=0).relu())


def _action_lengths(shares: Tensor) -> Tensor:
    """The lengths of the actions for these shares of the largest change, with a finite slope at 0."""
    return DEAD_ZONE + (1 - DEAD_ZONE) * ((shares.clamp(max=1) + _ROUNDING**2).sqrt() - _ROUNDING)


class Actor(_Network):
    """A Gaussian over actions; untrained, its mean stands still.

    The mean is a proximal step, as in `greedy`, along a mix of each antenna's vectors. The network sets
    the mix, the step size and the thresholds afresh for each antenna and block. The time lost is that of
    the longest move, and the step makes the antennas agree on that length, which a network learns badly.
    """

    def __init__(self) -> None:
        super().__init__(VECTORS + len(_STEP_SETTINGS) + 1, values=1)
        # What the heads' outputs are added to: for each group of antennas, and last for the powers.
        self.base = nn.Parameter(torch.zeros(self.head.out_features, GROUPS + 1))
        self.base.data[VECTORS:-1, :GROUPS] = torch.tensor(list(_STEP_SETTINGS.values()))[:, None]

    def act_as(self, settings: Mapping[str, Array], *, powers_only: bool = False) -> None:
        """Make the actor play, or only set its powers, as `proximal_rule` does with these settings."""
        base = torch.zeros_like(self.base)
        base[:VECTORS] = torch.tensor(
            np.array([settings[name] for name in MOVE_FEATURES + GRADIENT_FEATURES])
        )
        base[:VECTORS] /= _WEIGHT_UNITS[:, 0]
        for row, name in enumerate(_STEP_SETTINGS, start=VECTORS):
            base[row, :GROUPS] = torch.tensor(settings[name])
        base[VECTORS, GROUPS] = settings["log_power_step"].item()
        first, heads = (GROUPS, [self.power_head]) if powers_only else (0, [self.head, self.power_head])
        self.base.data[:, first:] = base[:, first:]
        for parameter in nn.ModuleList(heads).parameters():
            nn.init.zeros_(parameter)

    def gaussian(self, tokens: Tokens) -> tuple[Tensor, Tensor, Tensor]:
        """Mean and log standard deviation [B, action length], and the summary."""
        antennas, powers, summary = self(tokens)
        antennas = _HEAD_SCALE * antennas + (self.base[:, :GROUPS] @ tokens.groups)[..., None]
        powers = _HEAD_SCALE * powers + self.base[:, GROUPS:, None]
        units = _WEIGHT_UNITS.to(antennas.device)
        pairs, singles = tokens.combine(units * antennas[:VECTORS], units * powers[:VECTORS])
        # An edge of the region stops the part of a move that points beyond it.
        pairs = pairs.masked_fill((tokens.positions.abs() >= 1) & (tokens.positions * pairs > 0), 0)
        steps, thresholds, time_thresholds = antennas[VECTORS:-1].clamp(-8, 8).exp()
        energy_price, time_price = tokens.prices
        # A faint pull gives an action inside the dead zone, where exploration can still feel its direction.
        sizes = (pairs.square().sum(dim=0) + _FAINT_PULL**2).sqrt()
        lengths = _proximal_lengths(
            (sizes - _FAINT_PULL**2 / sizes - energy_price * thresholds).relu(),
            steps * MOVE_UNIT_WAVELENGTHS,
            time_price * time_thresholds.mean(dim=0),
        )
        changes = singles * powers[VECTORS].clamp(-8, 8).exp()
        mean = as_actions(
            pairs / sizes * _action_lengths(lengths / tokens.stride_wavelengths),
            changes
            * (changes.square() + _FAINT_PULL**2).rsqrt()
            * _action_lengths(changes.abs() / POWER_MOVE),
        )
        log_std = as_actions(antennas[-1].expand(2, -1, -1), powers[-1]) * 0.5 + _START_LOG_STD
        return mean, log_std.clamp(-4.5, -1.0), summary.detach()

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
            slope = 4 * as_actions(*tokens.combine(pair[:-1], single[:-1]))
            bend = nn.functional.softplus(as_actions(pair[-1].expand(2, -1, -1), single[-1]))
            results.append(value + (actions * (slope - bend * actions)).sum(dim=1, keepdim=True))
        return tuple(results)
