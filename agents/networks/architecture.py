"""What a structured network is made of."""

from collections.abc import Callable
from typing import Any, NamedTuple

from torch import nn


class Architecture(NamedTuple):
    """Makers of the modules. Exported zips pickle them, so none may be a lambda.

    Attributes:
        tokeniser: From a layout to a module without weights, from observations [B, length] to tokens.
        actor: Makes a module with `gaussian(tokens)`, giving the mean and log standard deviation
            [B, action length] and a summary; `value(summary)`, giving state values [B, 1]; and
            `evolved(tokens)`, giving the (`Head`, spread) pairs that evolution strategies perturb.
        critic: Makes SAC's module with `qualities(tokens, actions)`, giving two tensors [B, 1].
        sac_actor: Makes SAC's actor, if that is another than `actor`.
    """

    tokeniser: Callable[[Any], nn.Module]
    actor: Callable[[], Any]
    critic: Callable[[], Any]
    sac_actor: Callable[[], Any] | None = None
