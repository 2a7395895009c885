"""The options of the environment."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from math import isfinite
from numbers import Real
from typing import Any

from farenv.errors import InputError, unknown, whole_number
from farenv.model.parts import held_fields

CHOICES = {
    "control": ("step", "absolute"),
    "combiner": ("whitened", "raw", "mmse", "learned"),
    "observation": ("guided", "channel", "paths"),
    "positions_from": ("centre", "corner"),
}
COMBINERS = (("whitened", "raw", "mmse"), ("mmse", "learned"))  # by version
MAX_HORIZON = 100_000


def warn_of_other_version(options: Mapping[str, Any], own: int, played: int) -> None:
    """Warn if the option `version` is not that of the environment's id."""
    if options.get("version", own) != own:
        warnings.warn(
            f"version={options['version']!r} contradicts the id FluidRelay-v{own}, and this environment "
            f"plays FluidRelay-v{played}; choose the version by the id alone",
            stacklevel=3,
        )


@dataclass(frozen=True)
class EnvOptions:
    """The keyword arguments of `FluidRelayEnv` that shape an episode, and the version in its id."""

    control: str = "step"
    combiner: str = "whitened"
    observation: str = "guided"
    horizon: int = 32
    rate_penalty: float = 10.0
    version: int = 0
    held: tuple[str, ...] = field(default=(), kw_only=True)
    positions_from: str = field(default="centre", kw_only=True)

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if getattr(self, name) not in choices:
                raise unknown(name, getattr(self, name), choices)
        object.__setattr__(self, "version", whole_number("the version of FluidRelay", self.version, 0, 1))
        if self.combiner not in COMBINERS[self.version]:
            raise InputError(
                f"FluidRelay-v{self.version} takes the combiners {' or '.join(COMBINERS[self.version])}; "
                f"{self.combiner!r} needs FluidRelay-v{1 - self.version}"
            )
        if self.version == 0 and self.observation == "paths":
            raise InputError("the observation 'paths' needs FluidRelay-v1")
        object.__setattr__(self, "held", held_fields(self.held))
        penalty = self.rate_penalty
        if not (isinstance(penalty, Real) and isfinite(penalty) and penalty >= 0):
            raise InputError(f"rate_penalty must be a finite number, 0 or more, not {penalty!r}")
        # numpy's scalars become plain numbers, which JSON can store.
        object.__setattr__(self, "horizon", whole_number("horizon", self.horizon, 1, MAX_HORIZON))
        object.__setattr__(self, "rate_penalty", penalty if type(penalty) is int else float(penalty))

    @classmethod
    def named(cls, values: Mapping[str, Any]) -> "EnvOptions":
        """The options in `values`, with a clear error for a name that is none."""
        known = [each.name for each in fields(cls)]
        for name in values.keys() - set(known):
            raise unknown("environment option", name, known)
        implied: dict[str, Any] = {"combiner": "mmse"} if values.get("version") == 1 else {}
        return cls(**implied | dict(values))
