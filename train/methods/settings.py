"""What a user can set about methods, for all of them or, as in `fast@effort=low`, for one."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from farenv.documents import naming
from farenv.errors import InputError, unknown, whole_number
from farenv.model.designs import ANTENNA_FIELDS, ORIGIN_FIELDS
from farenv.model.draws import check_seed
from farenv.units import parse_quantity

EFFORTS = ("low", "default", "high")
MAX_ROLLOUTS = 4096
GROUPS = {
    "users": ("user_antennas_m",),
    "relay-in": ("relay_in_antennas_m",),
    "relay-out": ("relay_out_antennas_m",),
    "relay": ("relay_in_antennas_m", "relay_out_antennas_m"),
    "bs": ("bs_antennas_m",),
    "regions": ORIGIN_FIELDS,
}
_OPTIONS = ("seed", "effort", "steps", "rollouts", "hold", "port-spacing", "max-rounds", "training")


@dataclass(frozen=True)
class Settings:
    """The settings of methods. Each method takes those that apply to it.

    Attributes:
        seed: Of the methods that use chance.
        effort: Of the searches: low, default or high.
        steps: Steps of `gradient`, and layouts of `random`.
        rollouts: Episodes of a policy or of `gradient` on each draw, of which the best counts.
        held: The `GROUPS` of antennas, or design fields, that stay where they start.
        port_spacing: Of `selection`, in metres or as text with a unit; None is half a wavelength.
        max_rounds: Of `paper` and `sca`; None is their own limit.
        training: A draws file on which `static` finds its layout; None samples training draws.
    """

    seed: int = 0
    effort: str = "default"
    steps: int = 32
    rollouts: int = 1
    held: Iterable[str] = ()
    port_spacing: float | str | None = None
    max_rounds: int | None = None
    training: str | None = None

    def __post_init__(self) -> None:
        if self.effort not in EFFORTS:
            raise unknown("effort", self.effort, EFFORTS)
        # Plain types, so that a numpy scalar gives the same keys of stored results.
        vars(self).update(
            seed=check_seed(self.seed),
            steps=whole_number("steps", self.steps, 1, 100_000),
            rollouts=whole_number("rollouts", self.rollouts, 1, MAX_ROLLOUTS),
            held=_held_fields(self.held),
        )
        if self.max_rounds is not None:
            whole_number("max_rounds", self.max_rounds, 0, 100_000)
        if self.port_spacing is not None:
            with naming("port spacing"):
                spacing = parse_quantity(self.port_spacing, "length", wavelength_m=1.0)
                if not 0 < spacing < float("inf"):
                    raise InputError(f"must be a positive length, not {self.port_spacing}")

    def with_option(self, name: str, text: str) -> "Settings":
        """These settings with the option `@name=text` of one method."""
        field = "held" if name == "hold" else name.replace("-", "_")
        if field not in vars(self):
            raise unknown("option of a method", name, _OPTIONS)
        value: Any = text
        if field in ("seed", "steps", "rollouts", "max_rounds"):
            number = parse_quantity(text)
            value = int(number) if number.is_integer() else number
        return replace(self, **{field: value})


def _held_fields(groups: Iterable[str]) -> tuple[str, ...]:
    fields = {name: (name,) for name in (*ORIGIN_FIELDS, *ANTENNA_FIELDS)}
    known, chosen = GROUPS | fields, set[str]()
    for word in [groups] if isinstance(groups, str) else groups:
        for group in filter(None, re.split(r"[,/\s]", word.lower())):
            if group not in known:
                raise InputError(f"cannot hold {group!r}; the groups are {', '.join(GROUPS)}")
            chosen.update(known[group])
    return tuple(name for name in fields if name in chosen)


def held_text(held: Iterable[str]) -> str:
    """Design fields in the words of `--hold`, such as "users, relay-in"."""
    names = {field: group for group, fields in reversed(GROUPS.items()) for field in fields}
    return ", ".join(dict.fromkeys(names.get(field, field) for field in held))
