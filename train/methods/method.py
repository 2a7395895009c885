"""One form for every method, whether the users stand or move, and chains of two."""

import os
import time
import uuid
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial

import numpy as np

from farenv.cache import content_key
from farenv.errors import InputError
from farenv.files.solutions import Solution, without_idle_velocities
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.estimates import on_estimates
from farenv.model.relays import RELAYS
from farenv.model.scenario import Scenario
from farenv.model.tracks import hold_designs


@dataclass(frozen=True)
class Method:
    """A solver, and what it takes to run it in batches, to store its results and to report them.

    Attributes:
        name: As tables and figures show it.
        solver: From (scenario, draws), and a start if it takes one, to designs or tracks.
        key: Stands for the solver and its options; with None, a stored result is never reused.
        what: What it is.
        knows: What it is told.
        settings: The fields of `Settings` that it takes.
        own_settings: Those of them that it was given after `@`.
        batch_size: The draws of one call. It is fixed, so results do not depend on the number of workers.
        in_workers: False where starting a worker would take longer than the work.
        takes_start: Whether `solver` takes starting designs.
        estimates_itself: Whether `solver` gets the true draws, and itself uses only their estimate.
        is_users_code: Whether it is a user's function, which may keep state and start other programs.
        is_file: Whether the result comes from a file, which belongs to the true draws and states its times.
        tracks: Whether the result is tracks; designs are then kept for the whole episode.
        for_moving_users: Makes the method that the same name stands for when users move, if it is another.
        checks: Each raises InputError for a scenario that the method does not fit.
        caveats: Each gives a warning for a scenario, or None.
        description: How the method was made and is played, for the notes of a table.
        trained_in: The scenario of the run that a user's policy comes from.
        group: The name shared by methods that differ only in their training seed.
        cheaper: The same method with smaller budgets, which make a curve of the objective against time.
        warm_up: A shorter form that runs the same code, for the untimed first call.
        token: Tells methods without a key apart, also in another process.
    """

    name: str
    solver: Callable[..., Solution]
    key: str | None = None
    _: KW_ONLY
    what: str = ""
    knows: str = ""
    settings: tuple[str, ...] = ()
    own_settings: tuple[str, ...] = ()
    batch_size: int = 8
    in_workers: bool = True
    takes_start: bool = False
    estimates_itself: bool = False
    is_users_code: bool = False
    is_file: bool = False
    tracks: bool = False
    for_moving_users: Callable[[Scenario], "Method"] | None = None
    checks: tuple[Callable[[Scenario], None], ...] = ()
    caveats: tuple[Callable[[Scenario], str | None], ...] = ()
    description: str = ""
    trained_in: Scenario | None = None
    group: str = ""
    cheaper: tuple["Method", ...] = ()
    warm_up: "Method | None" = None
    token: str = field(default_factory=lambda: uuid.uuid4().hex, compare=False)

    def tracking(self, scenario: Scenario) -> "Method":
        """The form that returns tracks. A method for standing users solves t = 0 and holds."""
        if self.tracks:
            return self
        if self.for_moving_users is not None:
            other = self.for_moving_users(scenario)
            return replace(other, name=self.name, group=self.group, own_settings=self.own_settings)
        cheaper = tuple(method.tracking(scenario) for method in self.cheaper)
        return replace(self, tracks=True, key=self.key and content_key(self.key, "tracks"), cheaper=cheaper)

    def suited_to(self, scenario: Scenario) -> "Method":
        """The method itself, or its `tracking` form if the scenario's users move."""
        return self.tracking(scenario) if scenario.has_motion else self

    def refusal(self, scenario: Scenario) -> str:
        """Why the method does not fit the scenario; empty if it does."""
        try:
            for check in self.suited_to(scenario).checks:
                check(scenario)
        except InputError as error:
            return str(error)
        return ""

    def check(self, scenario: Scenario) -> None:
        """Raise InputError, before any work, if the method does not fit the scenario."""
        if refusal := self.refusal(scenario):
            raise InputError(f"{self.name}: {refusal}")

    def caveat(self, scenario: Scenario) -> str:
        """What a reader should know about the method's results in this scenario; often nothing."""
        return "; ".join(filter(None, (caveat(scenario) for caveat in self.suited_to(scenario).caveats)))

    def __call__(self, scenario: Scenario, draws: Draws, start: Designs | None = None) -> Solution:
        """The result, checked, with the CPU time of the call. The solver sees only the channel's estimate."""
        method = self.suited_to(scenario)
        if method.is_file:
            solution = method.solver(scenario, draws)
        else:
            seen = without_idle_velocities(scenario, draws) if method.tracks else draws
            solution = method._solve_on_estimates(scenario, seen, start)
        if method.tracks and isinstance(solution, Designs):
            return hold_designs(scenario, solution)
        return solution

    def _cpu_seconds(self) -> float:
        ended = os.times()  # of the programs that this process has started and waited for
        children_s = ended.children_user + ended.children_system if self.is_users_code else 0.0
        return time.process_time() + children_s

    def _solve_on_estimates(self, scenario: Scenario, draws: Draws, start: Designs | None) -> Solution:
        solve = self._solve if self.estimates_itself else on_estimates(self._solve)
        return solve(scenario, draws, start)

    def _solve(self, scenario: Scenario, draws: Draws, start: Designs | None = None) -> Solution:
        began = self._cpu_seconds()
        solution = self.solver(scenario, draws, **({} if start is None else {"start": start}))
        seconds = self._cpu_seconds() - began
        if not isinstance(solution, Solution):
            raise InputError(f"{self.name!r} returned {type(solution).__name__}, not farenv.Designs")
        solution = solution.to_numpy()
        solution.check(scenario, len(draws))
        return replace(solution, seconds=np.full(len(draws), seconds / len(draws)))


def _run_chain(
    first: Method, second: Method, scenario: Scenario, draws: Draws, start: Designs | None = None
) -> Solution:
    # The first method is not asked for tracks: it solves t = 0.
    begun = first._solve_on_estimates(scenario, draws, start)
    if not isinstance(begun, Designs):
        raise InputError(f"{first.name!r} returns tracks, so it cannot start {second.name!r}")
    return second._solve_on_estimates(scenario, draws, begun)


def chain(first: Method, second: Method) -> Method:
    """`second`, started from the designs of `first`. With moving users, `first` solves t = 0."""
    if not second.takes_start:
        raise InputError(f"{second.name!r} takes no starting design, so it cannot follow {first.name!r}")
    if first.name in RELAYS:
        raise InputError(f"{first.name!r} designs another relay, so it cannot start {second.name!r}")
    if first.tracks:
        raise InputError(f"{first.name!r} returns tracks, so it cannot start {second.name!r}")
    if first.is_file:
        raise InputError(f"a file cannot begin a chain; use `farenv solve --start {first.name}`")
    shortened = first.warm_up or second.warm_up
    shared = [name for each in (first, second) for name in each.settings if name not in each.own_settings]
    return Method(
        f"{first.name}+{second.name}",
        partial(_run_chain, first, second),
        first.key and second.key and content_key(first.key, second.key),
        what=f"{second.name}, started from the designs of {first.name}",
        knows="; then ".join(dict.fromkeys((first.knows, second.knows))),
        settings=tuple(shared),
        batch_size=min(first.batch_size, second.batch_size),
        in_workers=first.in_workers or second.in_workers,
        takes_start=first.takes_start,
        estimates_itself=True,
        is_users_code=first.is_users_code or second.is_users_code,
        tracks=second.tracks,
        for_moving_users=lambda scenario: chain(first, second.tracking(scenario)),
        checks=first.checks + second.checks,
        caveats=first.caveats + second.caveats,
        description="; ".join(dict.fromkeys(filter(None, (first.description, second.description)))),
        trained_in=first.trained_in or second.trained_in,
        group=second.group and f"{first.name}+{second.group}",
        warm_up=shortened and chain(first.warm_up or first, second.warm_up or second),
    )
