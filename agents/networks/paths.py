"""The structured network for the `paths` observation, which holds no gradient of the score.

The observation has each hop's matrix M and how its entries turn as either antenna moves. From these a
fixed first layer forms, for each antenna, the directions in which three statistics of its hop grow:

    tr N,   tr N²,   tr N³,        N = M^H M / (its mean eigenvalue) - I.

The first is the power that the hop carries, and the others tell how unevenly its streams share it. The
layer knows nothing of rates, noise, powers or receivers; which way to move is learned from rewards.
"""

from itertools import pairwise

import torch
from torch import Tensor

from agents.networks.momentum import (
    EXTRA_POWER_FEATURES,
    EXTRA_POWER_VECTORS,
    MOVES,
    power_tokens,
)
from agents.networks.tokens import POINT_KINDS, Columns, Tokeniser, Tokens, TokenSizes, lengths_and_cosines
from farenv.env.measuring import HOPS, SLOPE_UNIT
from farenv.kernel.stepping.observing import EPISODE_FEATURES
from farenv.model.parts import ANTENNA_FIELDS, STEP_WAVELENGTHS

_OBSERVED = (*MOVES, "crowding", "position")
_ORDERS = 3
_PULLS = 2 * _ORDERS  # of the hop that an antenna receives, and of the one that it sends
_VECTORS = len(_OBSERVED) + _PULLS
_ANGLES = [(0, 1), *((0, len(_OBSERVED) + pull) for pull in range(_PULLS))]
_MOVE_WAVELENGTHS = {name: move for name, (move, _) in STEP_WAVELENGTHS.items()}
_SHARED = [EPISODE_FEATURES.index(name) for name in ("time_left", "last_reward")]
SIZES = TokenSizes(
    point_features=_VECTORS + len(_ANGLES) + len(POINT_KINDS) + len(_SHARED) + len(HOPS),
    point_vectors=_VECTORS,
    power_features=len(MOVES) + EXTRA_POWER_FEATURES,
    power_vectors=len(MOVES) + EXTRA_POWER_VECTORS,
    episode_features=len(EPISODE_FEATURES) + len(HOPS),
)


def _product(a: Tensor, b: Tensor) -> Tensor:
    """The product of matrices [I, J, B] and [J, L, B]."""
    return (a[:, :, None] * b).sum(dim=1)


def hop_pulls(observed: Tensor, receivers: int) -> tuple[Tensor, Tensor, Tensor]:
    """The slopes of a hop's statistics, from its slice of the observations, [length, B].

    Returns:
        Those by the receivers' places [orders, receivers, 2, B], those by the senders' places
        [orders, senders, 2, B], and the mean square of N's eigenvalues [B].
    """
    parts = torch.complex(*observed.unflatten(0, (5, receivers, -1, 2)).unbind(dim=3))
    matrix, slopes = parts[0], parts[1:] * SLOPE_UNIT
    streams = min(matrix.shape[:2])
    mean_eigenvalue = (matrix * matrix.conj()).real.sum(dim=(0, 1)) / streams + 1e-9
    gram = _product(matrix.conj().transpose(0, 1), matrix) / mean_eigenvalue
    weights = [matrix / mean_eigenvalue]  # M N^j: how the statistic of order j + 1 depends on M
    for _ in range(_ORDERS - 1):
        weights.append(_product(weights[-1], gram) - weights[-1])
    pulls = (torch.stack(weights).conj()[:, None] * slopes).real
    unevenness = (gram * gram.conj()).real.sum(dim=(0, 1)) / streams - 1
    return pulls[:, :2].sum(dim=3).transpose(1, 2), pulls[:, 2:].sum(dim=2).transpose(1, 2), unevenness


class PathsTokeniser(Tokeniser):
    """Past moves, and the slopes of the statistics of the hops at each antenna, as tokens."""

    def tokens(self, seen: Columns) -> Tokens:
        observed, by_power = seen.vectors(_OBSERVED)
        pulls = observed.new_zeros(2, _ORDERS, *observed.shape[1:])
        unevenness = observed.new_zeros(len(HOPS), observed.shape[-1])  # 0 for a hop that the link lacks
        arrays = [name for name in ANTENNA_FIELDS if name in self.layout.action]
        hop_names = [name for name in HOPS if name in self.layout.observation]
        for number, (hop, (senders, receivers)) in enumerate(zip(hop_names, pairwise(arrays), strict=True)):
            rows = self.points_of(receivers)
            received, sent, unevenness[number] = hop_pulls(seen[hop], rows.stop - rows.start)
            ends = [(0, receivers, received), (1, senders, sent)]
            if hop == "wall_hop":  # a reference point moves its whole array
                ends.append((0, "relay_out_origin_m", received.sum(dim=1, keepdim=True)))
                ends.append((1, "relay_in_origin_m", sent.sum(dim=1, keepdim=True)))
            for end, name, slopes in ends:
                pulls[end, :, self.points_of(name)] = slopes * _MOVE_WAVELENGTHS[name]
        pulls = pulls.flatten(0, 1)
        vectors = torch.cat([observed, pulls * (1 + pulls.square().sum(dim=2, keepdim=True)).pow(-0.25)])
        squares, cosines = lengths_and_cosines(vectors, _ANGLES)
        hops = 0.5 * (unevenness.relu() + 0.01).log() + 0.5
        powers, power_vectors = power_tokens(seen, by_power[: len(MOVES)])
        return Tokens(
            points=self.points(
                seen, [0.25 * squares.log() + 1, cosines], torch.cat([seen.episode[_SHARED], hops])
            ),
            powers=powers,
            episode=torch.cat([seen.episode, hops]),
            point_vectors=vectors,
            power_vectors=power_vectors,
        )
