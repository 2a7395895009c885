"""`solve`, `compare` and `sweep`."""

import itertools
import logging
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from classical.bound import infeasibility_reason, provably_infeasible, upper_bound_mbit_per_j
from farenv.cache import content_key
from farenv.errors import InputError
from farenv.files.documents import PathLike, canonical_mapping, naming
from farenv.files.scenarios import ScenarioLike, load_scenario
from farenv.model.designs import Designs
from farenv.model.draws import Draws, check_count, sample_draws
from farenv.model.scenario import Scenario
from farenv.model.starts import starting_designs
from farenv.parallel import count_jobs
from train.methods import Method, MethodLike, Settings, find_method, find_methods
from train.studies.folders import STORE, claim_folder
from train.studies.points import Outcome, Point
from train.studies.provenance import provenance
from train.studies.results import Study
from train.studies.tables import value_text
from train.studies.tasks import Failure, Task, run_tasks

DEFAULT_METHODS = ("fixed", "random", "paper", "sca", "gradient", "policy", "fast")
MAX_POINTS = 10_000
Methods = Iterable[MethodLike] | Mapping[str, MethodLike]
_log = logging.getLogger(__name__)


class Plan(NamedTuple):
    """One point before it is solved."""

    values: dict[str, Any]
    scenario: Scenario
    draws: Draws
    methods: Sequence[Method]


def plan_point(
    base: Scenario, changes: Mapping[str, Any], count: int, seed: int, methods: Sequence[Method]
) -> Plan:
    """The point at which `base` takes these values, on the seed's first `count` test draws."""
    with naming(", ".join(f"{key}={value_text(value)}" for key, value in changes.items())):
        scenario = base.replace(**changes)
    stored = scenario.to_dict()
    values = {key: stored.get(key, getattr(scenario, key)) for key in changes}
    return Plan(values, scenario, sample_draws(scenario, count, seed), methods)


def warn_if_impossible(scenario: Scenario, draws: Draws, place: str = "") -> None:
    """Say before any work that rate floors provably cannot be met."""
    if reason := infeasibility_reason(scenario, draws):
        _log.warning("%s%s", place, reason)


def run_plans(
    plans: Sequence[Plan], jobs: int | None, store: Path | None, scheduler: str | None = None
) -> list[Point]:
    """Solve and score every method at every point."""
    tasks = [Task(plan.scenario, plan.draws, method) for plan in plans for method in plan.methods]
    results, points = iter(run_tasks(tasks, jobs, store, scheduler)), []
    for values, scenario, draws, methods in plans:
        proven = provably_infeasible(scenario, draws)
        point = Point(
            values, scenario, np.where(proven, 0.0, upper_bound_mbit_per_j(scenario, draws)), proven
        )
        for method, result in zip(methods, results, strict=False):
            if isinstance(result, Failure):
                point.errors[method.name] = result.message
                _log.error(
                    "%s failed at %s: %s",
                    method.name,
                    values or "this scenario",
                    result.details or result.message,
                )
            else:
                point.outcomes[method.name] = Outcome.of(scenario, draws, result)
        points.append(point)
    return points


def request_key(plans: Iterable[Plan]) -> str | None:
    """Stands for all that affects these points; None if a method's results cannot be vouched for."""
    parts = [
        (p.values, p.scenario, p.draws.fingerprint(), [(m.name, m.key) for m in p.methods]) for p in plans
    ]
    return content_key(parts) if all(key for part in parts for _, key in part[3]) else None


def run_study(
    plans: Sequence[Plan],
    facts: dict[str, Any],
    jobs: int | None,
    out: PathLike | None,
    scheduler: str | None = None,
    store: Path | None = None,
) -> Study:
    """Run the plans and, with `out`, keep the work and write the reports there."""
    count_jobs(jobs)
    folder = None if out is None else claim_folder(out, request_key(plans))
    for plan in plans:
        place = "".join(f"{key}={value_text(value)}: " for key, value in plan.values.items())
        warn_if_impossible(plan.scenario, plan.draws, place)
    points = run_plans(plans, jobs, store or (folder and folder / STORE), scheduler)
    study = Study([method.name for method in plans[0].methods], points, facts)
    if folder is not None:
        from train.studies.report import write_study

        write_study(folder, study)
    return study


def solve(
    scenario: Scenario,
    draws: Draws,
    method: MethodLike = "sca",
    start: Designs | None = None,
    *,
    seed: int = 0,
    effort: str = "default",
    steps: int = 32,
    jobs: int | None = None,
) -> Designs:
    """The designs of a named method or a callable, solved on `jobs` cores (None: all)."""
    found = find_method(method, Settings(seed, effort, steps))
    draws.check(scenario)
    found.check(scenario)
    if start is not None:
        if not found.takes_start:
            raise InputError(f"{found.name!r} takes no starting design")
        starting_designs(scenario, draws, start)
    warn_if_impossible(scenario, draws)
    return designs_or_raise(run_tasks([Task(scenario, draws, found, start)], jobs, label=found.name)[0])


def designs_or_raise(result: Designs | Failure) -> Designs:
    """The designs of a task that must not fail."""
    if isinstance(result, Failure):
        raise RuntimeError(result.details) if result.details else InputError(result.message)
    return result


def compare(
    methods: Methods = DEFAULT_METHODS,
    scenario: ScenarioLike = "default",
    draws: int | Draws = 32,
    *,
    seed: int = 0,
    effort: str = "default",
    steps: int = 32,
    jobs: int | None = None,
    out: PathLike | None = None,
    command: str | None = None,
) -> Study:
    """Run methods on the same draws: the given ones, or that many from the seed's test stream.

    With `out` it writes the tables, the figure and the HTML report there; `command` is what the
    report gives as the way to make it again.
    """
    found, resolved = find_methods(methods, Settings(seed, effort, steps)), load_scenario(scenario)
    names, given = [method.name for method in found], "draws" if isinstance(draws, Draws) else draws
    call = f"train.compare({names}, scenario, {given}, {seed=}, {effort=}, {steps=})"
    draws = draws if isinstance(draws, Draws) else sample_draws(resolved, draws, seed)
    draws.check(resolved)
    for method in found:
        method.check(resolved)
    return run_study(
        [Plan({}, resolved, draws, found)],
        provenance(command or call, seed=seed, draws=len(draws)),
        jobs,
        out,
    )


def sweep(
    vary: Mapping[str, Iterable[Any]],
    methods: Methods = ("fast",),
    scenario: ScenarioLike = "default",
    draws: int = 32,
    *,
    seed: int = 0,
    effort: str = "default",
    steps: int = 32,
    jobs: int | None = None,
    out: PathLike | None = None,
    scheduler: str | None = None,
    command: str | None = None,
) -> Study:
    """Compare methods at every combination of the values in `vary`, on paired draws.

    With `out`, finished work is stored as it completes and a repeated call resumes. A method that
    fails at a point is recorded in that point's `errors`. `scheduler` is a Dask scheduler's address.
    """
    found, base = find_methods(methods, Settings(seed, effort, steps)), load_scenario(scenario)
    axes = {key: list(values) for key, values in canonical_mapping(vary.items()).items()}
    count = math.prod(map(len, axes.values())) if axes else 0
    if not 0 < count <= MAX_POINTS:
        raise InputError(f"a sweep needs 1 to {MAX_POINTS:,} points, but the varied values give {count:,}")
    plans = []
    for values in itertools.product(*axes.values()):
        plans.append(plan_point(base, dict(zip(axes, values, strict=True)), draws, seed, found))
        check_count(plans[-1].scenario, draws * count, "the number of draws over all points")
    call = f"train.sweep({axes}, {[m.name for m in found]}, scenario, {draws}, {seed=}, {effort=}, {steps=})"
    return run_study(plans, provenance(command or call, seed=seed, draws=draws), jobs, out, scheduler)
