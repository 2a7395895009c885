"""What a user can set about methods, for all of them or, as in `fast@effort=low`, for one."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from farenv.documents import naming
from farenv.errors import InputError, unknown, whole_number
from farenv.model.draws import check_seed
from farenv.model.parts import GROUPS, held_fields
from farenv.units import parse_quantity

EFFORTS = ("low", "default", "high")
MAX_ROLLOUTS = 4096


@dataclass(frozen=True)
class Settings:
    """The settings of methods. Each method takes those that apply to it.

    Attributes:
        seed: Of the methods that use chance.
        effort: Of the searches: low, default or high.
        steps: Of an episode of `gradient` or a policy, and the layouts of `random`.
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
            held=held_fields(self.held),
        )
        if self.max_rounds is not None:
            whole_number("max_rounds", self.max_rounds, 0, 100_000)
        if self.port_spacing is not None:
            with naming("port spacing"):
                spacing = parse_quantity(self.port_spacing, "length", wavelength_m=1.0)
                if not 0 < spacing < float("inf"):
                    raise InputError(f"must be a positive length, not {self.port_spacing}")

    def changed(self) -> list[str]:
        """The fields that are not at their defaults."""
        return [name for name, value in vars(self).items() if value != getattr(Settings, name)]

    def options(self, taken: Iterable[str]) -> dict[str, Any]:
        """Those of the `taken` fields that have a value, as keyword arguments of a solver."""
        options = {name: value for name in taken if (value := getattr(self, name)) not in (None, ())}
        if options.get("rollouts") == 1:  # the one episode begins at the common start, and needs no seed
            del options["rollouts"], options["seed"]
        return options

    def with_value(self, field: str, value: Any) -> "Settings":
        """These settings with one field changed; a number may be text."""
        if field in ("seed", "steps", "rollouts", "max_rounds"):
            number = parse_quantity(value)
            value = int(number) if number.is_integer() else number
        return replace(self, **{field: value})


def flag_of(field: str) -> str:
    """A field of `Settings` as it is typed after `--` or `@`."""
    return "hold" if field == "held" else field.replace("_", "-")


def field_of(flag: str) -> str:
    """The field of `Settings` that a user means."""
    fields = {flag_of(field): field for field in vars(Settings())}
    if flag_of(flag) not in fields:
        raise unknown("setting of a method", flag, fields)
    return fields[flag_of(flag)]


def options_text(options: Mapping[str, Any]) -> str:
    """Those of a solver's options that a reader would not assume, in words."""
    groups = {field: group for group, fields in reversed(GROUPS.items()) for field in fields}
    said = []
    if options.get("steps", Settings.steps) != Settings.steps:
        said.append(f"{options['steps']} steps")
    if options.get("rollouts", 1) > 1:
        said.append(f"best of {options['rollouts']} rollouts")
    if held := options.get("held"):
        said.append(f"holds {', '.join(dict.fromkeys(groups.get(field, field) for field in held))} fixed")
    if "port_spacing" in options:
        said.append(f"port spacing {options['port_spacing']}")
    return "; ".join(said)
