"""The structured networks by name. Tasks and exported zips know only these names."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from agents.networks import full, guided, guided_v0, paths, tracking
from agents.networks.branches import QualityNetwork
from agents.networks.momentum import MomentumActor
from agents.networks.tokens import Tokeniser, TokenSizes


class Architecture(NamedTuple):
    """Makers of the modules of a structured network.

    Attributes:
        tokeniser: From a layout to a module without weights, from observations [B, length] to tokens.
        actor: Makes a module with `gaussian(tokens)`, giving the mean and log standard deviation
            [B, action length] and a summary; `value(summary)`, giving state values [B, 1]; and
            `evolved(tokens)`, giving the (`Head`, spread) pairs that evolution strategies perturb.
        critic: Makes SAC's module with `qualities(tokens, actions)`, giving two tensors [B, 1].
        sac_actor: Makes SAC's actor, if that is another than `actor`.
    """

    tokeniser: type[Tokeniser]
    actor: Callable[[], Any]
    critic: Callable[[], Any]
    sac_actor: Callable[[], Any] | None = None


def _with_momentum(
    tokeniser: type[Tokeniser], sizes: TokenSizes, actor: type[MomentumActor] = MomentumActor
) -> Architecture:
    return Architecture(
        tokeniser=tokeniser,
        actor=partial(actor, sizes),
        critic=partial(QualityNetwork, sizes),
        sac_actor=partial(actor, sizes, own_noise=True),
    )


ARCHITECTURES = {
    "guided-v0": Architecture(
        guided_v0.GuidedV0Tokeniser, guided_v0.GuidedV0Actor, partial(QualityNetwork, guided_v0.SIZES)
    ),
    "guided": _with_momentum(guided.GuidedTokeniser, guided.SIZES),
    "full": _with_momentum(full.FullTokeniser, full.SIZES, full.FullActor),
    "paths": _with_momentum(paths.PathsTokeniser, paths.SIZES),
    "tracking": Architecture(tracking.TrackingTokeniser, tracking.TrackingActor, tracking.TrackingCritic),
}
