"""The structured network for the `guided` observation of `FluidRelay-v1`."""

import torch

from agents.networks.momentum import (
    EXTRA_POWER_FEATURES,
    EXTRA_POWER_VECTORS,
    MOVES,
    power_tokens,
)
from agents.networks.tokens import (
    POINT_KINDS,
    Columns,
    Tokeniser,
    Tokens,
    TokenSizes,
    lengths_and_cosines,
    take,
)
from farenv.kernel.stepping.observing import EPISODE_FEATURES, GRADIENT_UNIT

_VECTORS = (
    *MOVES,
    "relative_gradient",
    "previous_gradient",
    "mean_gradient",
    "crowding",
    "gradient",
    "position",
)
_LAST, _MEAN_MOVE, _RELATIVE, _PREVIOUS, _MEAN_GRADIENT, _CROWDING, _GRADIENT, _POSITION = range(
    len(_VECTORS)
)
_ANGLES = [
    *((_RELATIVE, other) for other in (_PREVIOUS, _LAST, _MEAN_GRADIENT, _MEAN_MOVE, _CROWDING)),
    (_PREVIOUS, _LAST),
    (_MEAN_GRADIENT, _MEAN_MOVE),
    (_LAST, _MEAN_MOVE),
]
_LAST_REWARD = EPISODE_FEATURES.index("last_reward")
SIZES = TokenSizes(
    point_features=_GRADIENT + 2 + len(_ANGLES) + len(POINT_KINDS) + 5,
    point_vectors=len(_VECTORS) + 1,
    power_features=_POSITION + EXTRA_POWER_FEATURES,
    power_vectors=_POSITION + EXTRA_POWER_VECTORS,
    episode_features=len(EPISODE_FEATURES) + 3,
)


class GuidedTokeniser(Tokeniser):
    """Gradients and past moves as tokens.

    Near a null the useful step is g / ‖g‖² of the whole gradient g, so every point also gets its part
    of g / ‖g‖, the length ‖g‖, and how far g has turned.
    """

    def tokens(self, seen: Columns) -> Tokens:
        vectors, by_power = seen.vectors(_VECTORS)
        squares, cosines = lengths_and_cosines(vectors, _ANGLES)
        count = seen.points_present.sum(dim=0)
        # The observation shows a gradient's length as asinh(length) / 4, which is undone here.
        squashed = squares[_GRADIENT].sqrt()
        slopes = GRADIENT_UNIT * (4 * squashed).sinh() * seen.points_present
        typical = (slopes.square().sum(dim=0) / count).sqrt()
        shares = slopes / typical
        # Of the whole gradient: its length, and its cosines with the previous gradient and the last move.
        turns = (cosines[:2] * shares.square()).sum(dim=1) / count
        whole = torch.cat([0.5 * typical.log()[None] - 0.3, turns])
        own = [0.25 * squares[:_GRADIENT].log() + 1, torch.stack([2 * squashed - 1, shares]), cosines]
        powers, power_vectors = power_tokens(seen, by_power[:_POSITION])
        unit_gradient = vectors[_GRADIENT] * (shares / squashed)[:, None]
        return Tokens(
            points=self.points(seen, own, torch.cat([take(seen.episode, [0, _LAST_REWARD]), whole])),
            powers=powers,
            episode=torch.cat([seen.episode, whole]),
            point_vectors=torch.cat([vectors, unit_gradient[None]]),
            power_vectors=power_vectors,
        )
