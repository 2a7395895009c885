"""`solve`, `compare` and `sweep`."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from farenv.documents import PathLike
from farenv.errors import InputError
from farenv.files.solutions import Solution
from farenv.model.designs import Designs
from farenv.model.draws import Draws, sample_draws
from farenv.model.loading import ScenarioLike, load_scenario
from farenv.model.scenario import Scenario
from farenv.model.starts import starting_designs
from train.methods import (
    MethodLike,
    Methods,
    Settings,
    default_methods,
    find_method,
    find_methods,
    warn_of_unused_settings,
)
from train.studies.assignments import Assignment, designs_or_raise, run_assignments
from train.studies.grid import plan_grid, read_axes
from train.studies.plans import Plan, alike, run_study, warn_if_impossible
from train.studies.provenance import provenance
from train.studies.results import Study

_KEYS_OF_TRACKS = ("block_s", "num_blocks", "antenna_speed_m_per_s", "antenna_energy_j_per_m")
_log = logging.getLogger(__name__)


def _warn_of_standing_users(plans: Sequence[Plan]) -> None:
    """Name the keys and the velocities that do nothing because nobody moves."""
    first = alike(plans)[0]
    if any(plan.scenario.has_motion for plan in plans):
        return
    if first.draws.user_velocity_m_per_s is not None and np.any(first.draws.user_velocity_m_per_s):
        _log.warning("the draws hold velocities, but user_speed_m_per_s is 0, so the users stand")
    changed = {*first.values, *first.scenario.differences(Scenario(), _KEYS_OF_TRACKS)}
    idle = [key for key in _KEYS_OF_TRACKS if key in changed]
    if idle and not any(method.tracks for method in first.methods):
        _log.warning("%s: no effect while the users stand; set user_speed_m_per_s", ", ".join(idle))


def _call_text(
    function: str, leading: list[object], draws: int | Draws, settings: Settings, against: str | None
) -> str:
    """The call that makes a study again, for its report."""
    words = [*map(str, leading), "scenario", "draws" if isinstance(draws, Draws) else str(draws)]
    given, defaults = vars(settings) | {"against": against}, vars(Settings()) | {"against": None}
    words += [f"{key}={value!r}" for key, value in given.items() if key == "seed" or value != defaults[key]]
    return f"train.{function}({', '.join(words)})"


def solve(
    scenario: ScenarioLike,
    draws: Draws,
    method: MethodLike = "sca",
    start: Designs | None = None,
    *,
    seed: int = 0,
    effort: str = "default",
    steps: int = 32,
    rollouts: int = 1,
    held: Iterable[str] = (),
    port_spacing: float | str | None = None,
    jobs: int | None = None,
) -> Solution:
    """Solve each draw with one method.

    Args:
        scenario: A scenario, its name or its file.
        draws: The true channels. If the scenario has estimation errors, the method sees their estimate.
        method: A name such as "fast", "policy+sca" or "fast@hold=bs"; a run folder, policy file or SB3 zip;
            a function of (scenario, draws) or of an observation; a policy or an SB3 model.
        start: Designs to start from.
        seed: Of the methods that use chance.
        effort: Of the searches: "low", "default" or "high".
        steps: Steps of `gradient` and of policies, and layouts of `random`.
        rollouts: Episodes of a policy or of `gradient` on each draw, from different starts; the best counts.
        held: Groups that stay where they start: "users", "relay-in", "relay-out", "relay", "bs", "regions".
        port_spacing: Of `selection`, in metres or as "0.25 wavelengths"; by default half a wavelength.
        jobs: Cores to use; by default all.

    Returns:
        `farenv.Designs`, or `farenv.Tracks` if the users move or the method is one that tracks.
    """
    settings = Settings(
        seed=seed, effort=effort, steps=steps, rollouts=rollouts, held=held, port_spacing=port_spacing
    )
    resolved = load_scenario(scenario)
    found = find_method(method, settings).suited_to(resolved)
    draws.check(resolved)
    found.check(resolved)
    if start is not None:
        if not found.takes_start:
            raise InputError(f"{found.name!r} takes no starting design")
        starting_designs(resolved, draws, start)
    warn_if_impossible(resolved, draws)
    if caveat := found.caveat(resolved):
        _log.warning("%s: %s", found.name, caveat)
    warn_of_unused_settings(settings, [found])
    _warn_of_standing_users([Plan({}, resolved, draws, [found])])
    # Nothing is compared here, so a user's function is called no more often than it must be.
    assignment = Assignment(resolved, draws, found, start, warms_up=not found.is_users_code)
    solution: Solution = designs_or_raise(run_assignments([assignment], jobs, label=found.name)[0])
    return solution


def compare(
    methods: Methods | None = None,
    scenario: ScenarioLike = "default",
    draws: int | Draws = 32,
    *,
    seed: int = 0,
    effort: str = "default",
    steps: int = 32,
    rollouts: int = 1,
    held: Iterable[str] = (),
    port_spacing: float | str | None = None,
    against: str | None = None,
    jobs: int | None = None,
    out: PathLike | None = None,
    command: str | None = None,
    labels: Mapping[str, str] | None = None,
    plots: Iterable[str] = (),
) -> Study:
    """Run methods on the same draws.

    Args:
        methods: What `solve` takes, and files of designs or tracks; a mapping gives the names. None runs
            the default methods that cover the scenario.
        scenario: A scenario, its name or its file.
        draws: The draws, or how many to take from the seed's test stream.
        seed: Of the draws, and of the methods that use chance.
        effort: As in `solve`.
        steps: As in `solve`.
        rollouts: As in `solve`. The figure then has a curve over fewer rollouts.
        held: As in `solve`.
        port_spacing: As in `solve`.
        against: The method that differences and ratios refer to; by default `hold`, `sca`, `fpa`
            or the first.
        jobs: Cores to use; by default all.
        out: A folder for the tables, the figure and the HTML report.
        command: What the report gives as the way to make it again.
        labels: The names that tables and figures give to methods, such as {"fast": "Proposed"}.
        plots: Further figures for `out`, by the names that `Study.plot` takes as `show`.

    Returns:
        The study, with one point. A method that fails is recorded in that point's `errors`.
    """
    settings = Settings(
        seed=seed, effort=effort, steps=steps, rollouts=rollouts, held=held, port_spacing=port_spacing
    )
    resolved = load_scenario(scenario)
    found = find_methods(default_methods(resolved) if methods is None else methods, settings)
    command = command or _call_text("compare", [[method.name for method in found]], draws, settings, against)
    draws = draws if isinstance(draws, Draws) else sample_draws(resolved, draws, seed)
    draws.check(resolved)
    for method in found:
        method.check(resolved)
        if method.is_file:  # a file that does not belong to the draws is a mistake, not a failed method
            method(resolved, draws)
    plans = [Plan({}, resolved, draws, found)]
    warn_of_unused_settings(settings, alike(plans)[0].methods)
    _warn_of_standing_users(plans)
    facts = provenance(command, seed=settings.seed, draws=len(draws))
    return run_study(plans, facts, jobs, out, against=against, labels=labels, plots=plots)


def sweep(
    vary: Mapping[str, Iterable[Any]],
    methods: Methods = ("fast",),
    scenario: ScenarioLike = "default",
    draws: int | Draws = 32,
    *,
    seed: int = 0,
    effort: str = "default",
    steps: int = 32,
    rollouts: int = 1,
    held: Iterable[str] = (),
    port_spacing: float | str | None = None,
    against: str | None = None,
    jobs: int | None = None,
    out: PathLike | None = None,
    scheduler: str | None = None,
    command: str | None = None,
    labels: Mapping[str, str] | None = None,
    plots: Iterable[str] = (),
) -> Study:
    """Compare methods at every combination of the values in `vary`, on paired draws.

    Args:
        vary: For each scenario key its values, or text such as "0:5:20". The first key is the abscissa.
            The settings `port_spacing`, `steps`, `rollouts` and `effort` can vary too.
        methods: As in `compare`.
        scenario: What the keys that are not varied come from.
        draws: How many to take from the seed's test stream at each point; or the draws for all points, and
            then no key that shapes draws can vary.
        seed: As in `compare`.
        effort: As in `solve`.
        steps: As in `solve`.
        rollouts: As in `solve`.
        held: As in `solve`.
        port_spacing: As in `solve`.
        against: As in `compare`.
        jobs: Cores to use; by default all.
        out: A folder for the reports. Work is stored there as it completes, and a repeated call resumes.
        scheduler: The address of a Dask scheduler, to solve on its cluster.
        command: As in `compare`.
        labels: As in `compare`.
        plots: As in `compare`.

    Returns:
        The study. A method that fails at a point is recorded in that point's `errors`.
    """
    settings = Settings(
        seed=seed, effort=effort, steps=steps, rollouts=rollouts, held=held, port_spacing=port_spacing
    )
    axes = read_axes(vary)
    plans = plan_grid(axes, methods, load_scenario(scenario), draws, settings)
    _warn_of_standing_users(plans)
    names = [method.name for method in plans[0].methods]
    command = command or _call_text("sweep", [axes, names], draws, settings, against)
    facts = provenance(command, seed=settings.seed, draws=len(plans[0].draws))
    return run_study(plans, facts, jobs, out, scheduler, against=against, labels=labels, plots=plots)
