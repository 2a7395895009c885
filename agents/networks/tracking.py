"""The actor and critics for tracking: one small network shared by all antennas, and one by all powers.

An antenna's network sees only lengths of its observed vectors, and answers with a mix of them. It thus
runs at any array size, and treats all directions alike. Tensors are laid out as [features, tokens, B].
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from agents.networks.branches import WIDTH, Head, TwinQualities, dense
from agents.networks.tokens import Columns, Group, Tokeniser, Tokens, as_actions
from farenv.env.tracking.layout import (
    DEAD_ZONE,
    EPISODE_FEATURES,
    GRADIENT_FEATURES,
    MOVE_FEATURES,
    MOVE_UNIT_WAVELENGTHS,
    POWER_MOVE,
    USER_FEATURES,
)
from farenv.model.arrays import Array
from farenv.model.parts import ANTENNA_FIELDS

VECTORS = len(MOVE_FEATURES + GRADIENT_FEATURES)
KINDS = len(ANTENNA_FIELDS)
MIXES = 12  # learned sums of an antenna's vectors, whose lengths its network reads
_SUMMARY = 3 * WIDTH + len(EPISODE_FEATURES)
# Untrained, steps are short and thresholds low: long steps overshoot, and a standing antenna learns little.
_STEP_SETTINGS = {"log_step": -1.5, "log_threshold": -2.0, "log_time_threshold": -1.0}
_WEIGHT_UNITS = torch.tensor([0.5] * len(MOVE_FEATURES) + [3.0] * len(GRADIENT_FEATURES))[:, None, None]
_HEAD_SCALE = 0.5
_GRADIENT_SCALE = 3.3  # brings gradients over the price of a move to about the size of moves
_FAINT_PULL = 0.1
_ROUNDING = 0.003
_START_LOG_STD = -3.0


@dataclass(kw_only=True)
class TrackingTokens(Tokens):
    """The tokens of A antennas and K powers. An antenna's only feature is how near it is to an edge."""

    positions: Tensor  # [A, 2, B], from -1 to 1 across the region
    kinds: Tensor  # one-hot [KINDS, A]
    prices: Tensor  # [2, B]: the share of a block's EE that a wavelength costs in energy, and in time
    stride_wavelengths: float


class TrackingTokeniser(Tokeniser):
    """Past moves, and the gradients of the present and of later blocks, as tokens."""

    point_kinds = ANTENNA_FIELDS
    episode_features = EPISODE_FEATURES

    def tokens(self, seen: Columns) -> TrackingTokens:
        point_vectors, power_vectors = seen.vectors(MOVE_FEATURES + GRADIENT_FEATURES)
        positions, log_powers = seen.vectors(("position",))
        near_edge = (positions.abs().amax(dim=2) - 0.8).relu() * 5
        power_features = torch.cat([4 * power_vectors, log_powers, seen.stack(USER_FEATURES)]).tanh()
        return TrackingTokens(
            points=Group(near_edge, seen.points_present),
            powers=Group(power_features, seen.powers_present),
            episode=seen.episode,
            point_vectors=point_vectors,
            power_vectors=power_vectors,
            positions=positions[0],
            kinds=self.kinds[..., 0],
            prices=seen.stack(("energy_price", "time_price"))[:, 0].expm1(),
            stride_wavelengths=self.layout.stride_wavelengths,
        )


class _Network(nn.Module):
    """Outputs for every antenna and power, informed by a pool over all of them, and `values` state values."""

    def __init__(self, outputs: int, values: int) -> None:
        super().__init__()
        self.mixes = nn.Linear(VECTORS, MIXES, bias=False)
        self.first = nn.Linear(MIXES + 1, WIDTH, bias=False)
        self.first_episode = nn.Linear(len(EPISODE_FEATURES), WIDTH)
        self.by_group = nn.Parameter(0.5 * torch.randn(WIDTH, KINDS))
        self.power_first = nn.Linear(VECTORS + 3, WIDTH, bias=False)
        self.context = nn.Sequential(
            nn.Linear(_SUMMARY, 2 * WIDTH), nn.ReLU(), nn.Linear(2 * WIDTH, 2 * WIDTH)
        )
        self.second = nn.Linear(WIDTH, WIDTH, bias=False)
        self.power_second = nn.Linear(WIDTH, WIDTH, bias=False)
        self.head, self.power_head = Head(outputs), Head(outputs)
        self.value = nn.Sequential(nn.Linear(_SUMMARY, 64), nn.SiLU(), nn.Linear(64, values))
        nn.init.kaiming_uniform_(self.first.weight)
        for parameter in self.value[-1].parameters():  # relative rewards are small, and 0 on average
            nn.init.zeros_(parameter)

    def forward(self, tokens: TrackingTokens) -> tuple[Tensor, Tensor, Tensor]:
        """Outputs of the antennas [outputs, A, B] and powers [outputs, K, B], and a summary [B, length]."""
        # About eight antennas move at a time, and share the price of the longest move.
        moves, gradients = tokens.point_vectors.split([len(MOVE_FEATURES), len(GRADIENT_FEATURES)])
        gradients = gradients * (_GRADIENT_SCALE / (0.1 + tokens.prices[0] + tokens.prices[1] / 8))
        lengths = dense(self.mixes, torch.cat([moves, gradients])).square().sum(dim=2).mul(4).log1p()
        shift = (self.by_group @ tokens.kinds)[..., None] + self.first_episode(tokens.episode.T).T[:, None]
        antennas = (dense(self.first, torch.cat([lengths - 1, tokens.points.features])) + shift).relu()
        powers = dense(self.power_first, tokens.powers.features).relu()
        pools = [antennas.mean(dim=1), antennas.square().mean(dim=1).log1p(), powers.mean(dim=1)]
        summary = torch.cat([*pools, tokens.episode]).T
        for_antennas, for_powers = self.context(summary).T.contiguous()[:, None].chunk(2)
        antennas = (dense(self.second, antennas) + for_antennas).relu()
        powers = (dense(self.power_second, powers) + for_powers).relu()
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


class TrackingActor(_Network):
    """A Gaussian over actions; untrained, its mean stands still.

    The mean is a proximal step, as in `greedy`, along a mix of each antenna's vectors. The network sets
    the mix, the step size and the thresholds afresh for each antenna and block. The time lost is that of
    the longest move, and the step makes the antennas agree on that length, which a network learns badly.
    """

    def __init__(self) -> None:
        super().__init__(VECTORS + len(_STEP_SETTINGS) + 1, values=1)
        # What the heads' outputs are added to: for each kind of antenna, and last for the powers.
        self.base = nn.Parameter(torch.zeros(self.head.out_features, KINDS + 1))
        self.base.data[VECTORS:-1, :KINDS] = torch.tensor(list(_STEP_SETTINGS.values()))[:, None]

    def act_as(self, settings: Mapping[str, Array], *, powers_only: bool = False) -> None:
        """Make the actor play, or only set its powers, as `proximal_rule` does with these settings."""
        base = torch.zeros_like(self.base)
        base[:VECTORS] = torch.tensor(
            np.array([settings[name] for name in MOVE_FEATURES + GRADIENT_FEATURES])
        )
        base[:VECTORS] /= _WEIGHT_UNITS[:, 0]
        for row, name in enumerate(_STEP_SETTINGS, start=VECTORS):
            base[row, :KINDS] = torch.tensor(settings[name])
        base[VECTORS, KINDS] = settings["log_power_step"].item()
        first, heads = (KINDS, [self.power_head]) if powers_only else (0, [self.head, self.power_head])
        self.base.data[:, first:] = base[:, first:]
        for parameter in nn.ModuleList(heads).parameters():
            nn.init.zeros_(parameter)

    def gaussian(self, tokens: TrackingTokens) -> tuple[Tensor, Tensor, Tensor]:
        """Mean and log standard deviation [B, action length], and the summary."""
        antennas, powers, summary = self(tokens)
        antennas = _HEAD_SCALE * antennas + (self.base[:, :KINDS] @ tokens.kinds)[..., None]
        powers = _HEAD_SCALE * powers + self.base[:, KINDS:, None]
        units = _WEIGHT_UNITS.to(antennas.device)
        pulls, power_pulls = tokens.directions(units * antennas[:VECTORS], units * powers[:VECTORS])
        # An edge of the region stops the part of a move that points beyond it.
        pulls = pulls.masked_fill((tokens.positions.abs() >= 1) & (tokens.positions * pulls > 0), 0)
        steps, thresholds, time_thresholds = antennas[VECTORS:-1].clamp(-8, 8).exp()
        energy_price, time_price = tokens.prices
        # A faint pull gives an action inside the dead zone, where exploration can still feel its direction.
        sizes = (pulls.square().sum(dim=1) + _FAINT_PULL**2).sqrt()
        lengths = _proximal_lengths(
            (sizes - _FAINT_PULL**2 / sizes - energy_price * thresholds).relu(),
            steps * MOVE_UNIT_WAVELENGTHS,
            time_price * time_thresholds.mean(dim=0),
        )
        changes = power_pulls * powers[VECTORS].clamp(-8, 8).exp()
        moves = pulls / sizes[:, None] * _action_lengths(lengths / tokens.stride_wavelengths)[:, None]
        signs = changes * (changes.square() + _FAINT_PULL**2).rsqrt()
        mean = as_actions(moves, signs * _action_lengths(changes.abs() / POWER_MOVE))
        log_std = tokens.spread(antennas[-1], powers[-1]) * 0.5 + _START_LOG_STD
        return mean, log_std.clamp(-4.5, -1.0), summary.detach()

    def evolved(self, tokens: TrackingTokens) -> list[tuple[Head, float]]:
        """The layers that evolution strategies perturb, each with the typical change of its outputs."""
        return [(self.head, 0.1), (self.power_head, 0.1)]


class TrackingCritic(_Network, TwinQualities):
    """SAC's critic for moving users."""

    slope_scale = 4.0
    gain_scale = 1.0

    def __init__(self) -> None:
        super().__init__(2 * (VECTORS + 1), values=2)
