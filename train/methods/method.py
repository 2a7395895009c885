"""One form for every method, whether the users stand or move, and chains of two."""

import time
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial

import numpy as np

from farenv.cache import content_key
from farenv.documents import naming
from farenv.errors import InputError
from farenv.files.solutions import Solution
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.estimates import on_estimates
from farenv.model.relays import RELAYS
from farenv.model.scenario import Scenario
from farenv.model.tracks import hold_designs

Solver = Callable[..., Solution]


@dataclass(frozen=True)
class Method:
    """A solver, and what it takes to run it in pieces, to store its results and to report them.

    Attributes:
        name: As tables and figures show it.
        solver: From (scenario, draws), and a start if it takes one, to designs or tracks.
        key: Stands for all that affects the result; with None, a stored one is never reused.
        draws_a_task: Fixed, so that results do not depend on the number of workers.
        in_workers: False where starting a worker would take longer than the work.
        takes_start: Whether `solver` takes starting designs.
        times_itself: False for a user's callable, which may hand on the time of only one solver inside it.
        stored: Whether the result is read from a file, and so is found by the true draws.
        tracks: Whether the result is tracks; designs are then kept for the whole episode.
        for_moving_users: Makes the method that the same name stands for when users move, if it is another.
        checks: Each raises InputError for a scenario that the method does not fit.
        caveats: Each gives a warning for a scenario, or None.
        description: How the method was made and is played, for the notes of a table.
        trained_in: The scenario of the run that a user's policy comes from.
        group: The name shared by methods that differ only in their training seed.
        cheaper: The same method with smaller budgets, which make a curve of EE against time.
    """

    name: str
    solver: Solver
    key: str | None = None
    _: KW_ONLY
    draws_a_task: int = 8
    in_workers: bool = True
    takes_start: bool = False
    times_itself: bool = True
    stored: bool = False
    tracks: bool = False
    for_moving_users: Callable[[Scenario], "Method"] | None = None
    checks: tuple[Callable[[Scenario], None], ...] = ()
    caveats: tuple[Callable[[Scenario], str | None], ...] = ()
    description: str = ""
    trained_in: Scenario | None = None
    group: str = ""
    cheaper: tuple["Method", ...] = ()

    def tracking(self, scenario: Scenario) -> "Method":
        """The form that returns tracks. A method for standing channels solves t = 0 and holds."""
        if self.tracks:
            return self
        if self.for_moving_users is not None:
            return replace(self.for_moving_users(scenario), name=self.name, group=self.group)
        cheaper = tuple(method.tracking(scenario) for method in self.cheaper)
        return replace(self, tracks=True, key=self.key and content_key(self.key, "tracks"), cheaper=cheaper)

    def suited_to(self, scenario: Scenario) -> "Method":
        """The method itself, or its `tracking` form if the scenario's users move."""
        return self.tracking(scenario) if scenario.has_motion else self

    def check(self, scenario: Scenario) -> None:
        """Raise InputError, before any work, if the method does not fit the scenario."""
        with naming(self.name):
            for check in self.suited_to(scenario).checks:
                check(scenario)

    def caveat(self, scenario: Scenario) -> str:
        """What a reader should know about the method's results in this scenario; often nothing."""
        return "; ".join(filter(None, (caveat(scenario) for caveat in self.suited_to(scenario).caveats)))

    def __call__(self, scenario: Scenario, draws: Draws, start: Designs | None = None) -> Solution:
        """The result, checked and timed. Of estimated channels the solver sees only the estimate."""
        method = self.suited_to(scenario)
        solve = method._solve if method.stored else on_estimates(method._solve)
        solution = solve(scenario, draws, start)
        return (
            hold_designs(scenario, solution) if method.tracks and isinstance(solution, Designs) else solution
        )

    def _solve(self, scenario: Scenario, draws: Draws, start: Designs | None = None) -> Solution:
        began = time.perf_counter()
        solution = (
            self.solver(scenario, draws) if start is None else self.solver(scenario, draws, start=start)
        )
        if not isinstance(solution, Solution):
            raise InputError(
                f"the method {self.name!r} returned {type(solution).__name__}, not farenv.Designs"
            )
        solution.check(scenario, len(draws))
        return solution if self.times_itself else solution.timed(began)


def _run_chain(
    first: Method, second: Method, scenario: Scenario, draws: Draws, start: Designs | None = None
) -> Solution:
    # `_solve`, so that the second method gets designs for t = 0 that have not met the true channel.
    begun = first._solve(scenario, draws, start)
    if not isinstance(begun, Designs):
        raise InputError(f"{first.name!r} returns tracks, so it cannot start {second.name!r}")
    solution = second._solve(scenario, draws, begun)
    return replace(solution, seconds=np.add(begun.seconds, solution.seconds))  # type: ignore[arg-type]


def chain(first: Method, second: Method) -> Method:
    """`second`, started from the designs of `first`; their times add up.

    With moving users, `first` solves t = 0 and `second` tracks from there.
    """
    if not second.takes_start:
        raise InputError(f"{second.name!r} takes no starting design, so it cannot follow {first.name!r}")
    if first.name in RELAYS:
        raise InputError(f"{first.name!r} designs another relay, so it cannot start {second.name!r}")
    if first.tracks:
        raise InputError(f"{first.name!r} returns tracks, so it cannot start {second.name!r}")
    if first.stored:
        raise InputError(f"a file cannot begin a chain; use `farenv solve --start {first.name}`")
    return Method(
        f"{first.name}+{second.name}",
        partial(_run_chain, first, second),
        first.key and second.key and content_key(first.key, second.key),
        draws_a_task=min(first.draws_a_task, second.draws_a_task),
        in_workers=first.in_workers or second.in_workers,
        takes_start=first.takes_start,
        tracks=second.tracks,
        for_moving_users=lambda scenario: chain(first, second.tracking(scenario)),
        checks=first.checks + second.checks,
        caveats=first.caveats + second.caveats,
        description="; ".join(dict.fromkeys(filter(None, (first.description, second.description)))),
        trained_in=first.trained_in or second.trained_in,
        group=second.group and f"{first.name}+{second.group}",
    )
