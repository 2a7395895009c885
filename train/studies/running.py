"""`solve`, `compare` and `sweep`."""

import itertools
import logging
import math
from collections.abc import Iterable, Mapping
from typing import Any

from farenv.documents import PathLike, canonical_mapping, naming
from farenv.errors import InputError
from farenv.files.solutions import Solution
from farenv.model.designs import Designs
from farenv.model.draws import Draws, check_count, sample_draws
from farenv.model.loading import (
    ScenarioLike,
    keys_left_behind,
    load_scenario,
    warn_of_idle_keys,
    warn_of_keys_left_behind,
)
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
from train.studies.axes import MAX_POINTS, axis_values
from train.studies.plans import Plan, alike, plan_point, run_study, warn_if_impossible
from train.studies.provenance import provenance
from train.studies.results import Study

_log = logging.getLogger(__name__)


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
        against: The method that differences and ratios refer to; by default `hold`, `sca` or the first.
        jobs: Cores to use; by default all.
        out: A folder for the tables, the figure and the HTML report.
        command: What the report gives as the way to make it again.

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
    warn_of_unused_settings(settings, [method.suited_to(resolved) for method in found])
    facts = provenance(command, seed=settings.seed, draws=len(draws))
    return run_study([Plan({}, resolved, draws, found)], facts, jobs, out, against=against)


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
) -> Study:
    """Compare methods at every combination of the values in `vary`, on paired draws.

    Args:
        vary: For each scenario key its values, or text such as "0:5:20". The first key is the abscissa.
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

    Returns:
        The study. A method that fails at a point is recorded in that point's `errors`.
    """
    settings = Settings(
        seed=seed, effort=effort, steps=steps, rollouts=rollouts, held=held, port_spacing=port_spacing
    )
    found, base, axes = find_methods(methods, settings), load_scenario(scenario), {}
    for key, values in canonical_mapping(vary.items()).items():
        with naming(key):
            axes[key] = axis_values(values)
    count = math.prod(map(len, axes.values())) if axes else 0
    if not 0 < count <= MAX_POINTS:
        raise InputError(f"a sweep needs 1 to {MAX_POINTS:,} points, but the varied values give {count:,}")
    plans = []
    for values in itertools.product(*axes.values()):
        plans.append(plan := plan_point(base, dict(zip(axes, values, strict=True)), draws, seed, found))
        if not isinstance(draws, Draws):
            check_count(plan.scenario, len(plan.draws) * count, "the number of draws over all points")
    # Said once, for the point that leaves most behind.
    warn_of_keys_left_behind(
        base, max((plan.values for plan in plans), key=lambda v: len(keys_left_behind(base, v)))
    )
    warn_of_idle_keys(max((plan.scenario for plan in plans), key=lambda each: each.has_paths), axes)
    warn_of_unused_settings(settings, alike(plans)[0].methods)
    command = command or _call_text(
        "sweep", [axes, [method.name for method in found]], draws, settings, against
    )
    facts = provenance(command, seed=settings.seed, draws=len(plans[0].draws))
    return run_study(plans, facts, jobs, out, scheduler, against=against)
