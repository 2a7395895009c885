"""What released SB3 zips find under the module paths that they pickle; see `module_paths`.

They also pickle names that are still where they were, and must stay importable there. In `agents.networks`
these are `structured.StructuredPPOPolicy` and `StructuredSACPolicy`, the three tokenisers of `guided`,
`guided_v0` and `paths`, `GuidedV0Actor`, `MomentumActor`, `TokenSizes` and `QualityNetwork`.
"""

from typing import Any

from agents.networks import structured, tracking
from agents.networks.architectures import ARCHITECTURES

Tokeniser, Actor, Critic = tracking.TrackingTokeniser, tracking.TrackingActor, tracking.TrackingCritic


class Architecture:
    """Unpickles a tuple of the makers of modules, the tokeniser first, as the name of their architecture."""

    def __new__(cls, tokeniser: Any, *_: Any) -> Any:
        return next(name for name, makers in ARCHITECTURES.items() if makers.tokeniser is tokeniser)


class StructuredPPOPolicy(structured.StructuredPPOPolicy):
    """That of the first release, whose zips name no architecture."""

    def __init__(self, *args: Any, architecture: str = "guided-v0", **kwargs: Any) -> None:
        super().__init__(*args, architecture=architecture, **kwargs)


class StructuredSACPolicy(structured.StructuredSACPolicy):
    """That of the first release, whose zips name no architecture."""

    def __init__(self, *args: Any, architecture: str = "guided-v0", **kwargs: Any) -> None:
        super().__init__(*args, architecture=architecture, **kwargs)
