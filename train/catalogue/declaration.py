"""What there is to say about a method before it runs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

QUICK = 256  # the batch size of a method that is too quick to be worth a worker process
KERNEL_OBJECTIVES = ("ee", "sum-rate", "min-rate", "power")


@dataclass(frozen=True)
class Declaration:
    """One method. Refusals, warnings, default comparisons, `--help`, reports and the manual all read this.

    Attributes:
        function: "package.name" of the solver, or with `is_policy` of the function that loads the policy.
        what: What the method is, for a reader of the paper.
        knows: What it is told.
        settings: The fields of `Settings` that it takes.
        options: Further keyword arguments of `function`.
        links: The links that it covers; empty for all.
        objectives: The objectives that it covers, and then only without rate weights; empty for all.
        needs_kernel: Whether it runs on the compiled kernel, which knows only `KERNEL_OBJECTIVES`.
        needs_exact_channel: Whether it refuses estimation errors.
        estimates_itself: Whether it needs the sizes of those errors. It then gets the true draws, and must
            itself see to it that only their estimate is used.
        check: "module.name" of a function that refuses other scenarios that it cannot solve.
        is_policy: Whether `function` returns a policy.
        takes_start: Whether it can begin at given designs, and so follow another method.
        batch_size: The draws that it gets in one call.
        warm_up: Options that make the untimed first call short.
        is_default: Whether a comparison that names no methods runs it.
        stands_in_for: A default method whose place it takes where that one does not work.
        look: Its colour, marker and dash in figures. No two methods share both marker and dash.
    """

    function: str
    what: str
    knows: str = "the channel of each draw"
    settings: tuple[str, ...] = ()
    options: Mapping[str, Any] = field(default_factory=dict)
    links: tuple[str, ...] = ()
    objectives: tuple[str, ...] = ()
    needs_kernel: bool = True
    needs_exact_channel: bool = False
    estimates_itself: bool = False
    check: str = ""
    is_policy: bool = False
    takes_start: bool = True
    batch_size: int = 8
    warm_up: Mapping[str, Any] = field(default_factory=dict)
    is_default: bool = False
    stands_in_for: str = ""
    look: tuple[str, str, str] | None = None

    def covers(self, link: str, objective: str, weighted: bool = False) -> bool:
        """Whether the method works on this link for this objective, with or without rate weights."""
        if self.links and link not in self.links:
            return False
        if self.objectives:
            return objective in self.objectives and not weighted
        return objective in KERNEL_OBJECTIVES or not self.needs_kernel

    def coverage(self) -> str:
        """Where it works, such as "every link, for any objective"."""
        links = f"the {' or '.join(self.links)} link" if self.links else "every link"
        if self.needs_exact_channel:
            links += " without estimation errors"
        if self.objectives:
            return f"{links}, for {' or '.join(self.objectives)} with no rate weights"
        return f"{links}, for {'the built-in objectives' if self.needs_kernel else 'any objective'}"
