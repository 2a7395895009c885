"""The structured network for `combiner="learned"`: the guided one, whose users also move their combiners."""

from dataclasses import replace

import torch
from torch import Tensor

from agents.networks import guided
from agents.networks.momentum import MomentumActor
from agents.networks.tokens import Columns, Group, Tokens, as_actions
from farenv.env.layout import COMBINER_GAINS, COMBINER_STEPS

_OBSERVED = ("combiner_reach", *COMBINER_GAINS)
_BRAKING_SHARE, _RESTING_SHARE = 0.15, 0.125  # of an episode
_COMBINER_LOG_STD = -2.5
_WEIGHT_UNIT = 2.0
SIZES = guided.SIZES._replace(
    power_features=guided.SIZES.power_features + len(_OBSERVED) + len(COMBINER_STEPS) + 1,
    combiner_vectors=len(COMBINER_STEPS),
)


class FullTokeniser(guided.GuidedTokeniser):
    """The guided tokens. A user's token also has its combiner's two steps, with their lengths and angle."""

    def tokens(self, seen: Columns) -> Tokens:
        tokens, present = super().tokens(seen), seen.powers_present
        steps = seen.stack(COMBINER_STEPS).unflatten(1, (len(present), -1))  # [2, K, 2N, B]
        lengths = (steps.square().sum(dim=2) + 1e-9).sqrt()
        cosine = steps.prod(dim=0).sum(dim=1) / lengths.prod(dim=0)
        own = torch.cat([seen.stack(_OBSERVED), 2 * lengths, cosine[None]])
        features = torch.cat([tokens.powers.features, own * present])
        return replace(tokens, powers=Group(features, present), combiner_vectors=steps)


class FullActor(MomentumActor):
    """Also weighs each combiner's two steps. Untrained, its mean leaves the combiners as they are.

    Combiners settle only once the antennas rest, so the other moves and their noise slow down, and stop
    for the last eighth of an episode. The combiners' noise can stay, since their reach shrinks.
    """

    def gaussian(self, tokens: Tokens) -> tuple[Tensor, Tensor, Tensor]:
        assert tokens.combiner_vectors is not None
        points, users, summary = self(tokens)
        weights, powers = users.tensor_split([len(COMBINER_STEPS)])
        moves, move_log_std = self.moves(tokens, points, powers)
        time_left = tokens.episode[0, :, None]
        speed = ((time_left - _RESTING_SHARE) / _BRAKING_SHARE).clamp(1e-4, 1)
        combiner_moves = as_actions((_WEIGHT_UNIT * weights[:, :, None] * tokens.combiner_vectors).sum(dim=0))
        mean = torch.cat([moves * speed, combiner_moves], dim=1)
        log_std = torch.cat(
            [move_log_std + speed.log(), torch.full_like(combiner_moves, _COMBINER_LOG_STD)], dim=1
        )
        return mean, log_std, summary
