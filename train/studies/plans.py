"""Points before they are solved, and solving and scoring them into a study."""

import itertools
import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from classical.bound import infeasibility_reason, provably_infeasible, upper_bound_mbit_per_j
from farenv.cache import content_key
from farenv.documents import PathLike, naming
from farenv.errors import InputError, unknown
from farenv.model.draws import Draws, sample_draws
from farenv.model.keys import SAMPLING_KEYS
from farenv.model.scenario import Scenario
from farenv.model.tracing import refit_draws
from farenv.parallel import count_jobs
from train.methods import Method
from train.studies.assignments import Assignment, Failure, Result, run_assignments
from train.studies.folders import STORE, OutputFolder, claim_folder
from train.studies.notes import place_text
from train.studies.points import Outcome, Point
from train.studies.quantities import BUILT_IN, objective_quantity
from train.studies.results import STUDY_FILE, Study, checked_labels, checked_plots
from train.studies.statistics import mean_of

DRAWS_TIMED_ALONE = 3
_log = logging.getLogger(__name__)


class Plan(NamedTuple):
    """One point before it is solved. With `times_alone`, a few draws are also solved one at a time."""

    values: dict[str, Any]
    scenario: Scenario
    draws: Draws
    methods: Sequence[Method]
    typed: Mapping[str, tuple[float, str]] = {}
    times_alone: bool = True


def fitted_draws(scenario: Scenario, drawn_in: Scenario, draws: Draws) -> Draws:
    """Draws that were made in `drawn_in`, for `scenario`; InputError if they cannot stand for its own."""
    for key in scenario.differences(drawn_in, SAMPLING_KEYS):
        raise InputError(f"{key} shapes the draws, and these are already drawn; set it in `farenv draw`")
    draws = refit_draws(drawn_in, scenario, draws)
    draws.check(scenario)
    return draws


def plan_point(
    base: Scenario, changes: Mapping[str, Any], draws: int | Draws, seed: int, methods: Sequence[Method]
) -> Plan:
    """The point at which `base` takes these values, on the given draws or that many test draws."""
    with naming(place_text(dict(changes))):
        scenario = base.replace(**changes)
        if isinstance(draws, Draws):
            draws = fitted_draws(scenario, base, draws)
    stored = scenario.to_dict()
    values = {key: stored.get(key, getattr(scenario, key)) for key in changes}
    return Plan(
        values, scenario, draws if isinstance(draws, Draws) else sample_draws(scenario, draws, seed), methods
    )


def warn_if_impossible(scenario: Scenario, draws: Draws, place: str = "") -> None:
    """Say before any work that the minimum rates provably cannot be met."""
    if reason := infeasibility_reason(scenario, draws):
        _log.warning("%s%s", place, reason)


def alike(plans: Sequence[Plan]) -> list[Plan]:
    """If users move at any point, or any method tracks, all methods are judged on tracks at all points."""
    if not any(plan.scenario.has_motion or any(m.tracks for m in plan.methods) for plan in plans):
        return list(plans)
    return [plan._replace(methods=[m.tracking(plan.scenario) for m in plan.methods]) for plan in plans]


def _assignments(plan: Plan, method: Method) -> tuple[list[Assignment], ...]:
    """The method on all draws; its cheaper forms, for a comparison's curve; and it on single draws."""
    whole = Assignment(plan.scenario, plan.draws, method)
    cheaper = [] if plan.values else [whole._replace(method=each) for each in method.cheaper]
    alone = []
    if plan.times_alone and not method.is_file and min(method.batch_size, len(plan.draws)) > 1:
        count = min(DRAWS_TIMED_ALONE, len(plan.draws))
        alone = [whole._replace(draws=plan.draws[index]) for index in range(count)]
    return [whole], cheaper, alone


def _outcome(plan: Plan, method: Method, results: Iterator[Result]) -> Outcome | Failure:
    """The method's outcome, from the next results: those of its `_assignments`."""
    [result], cheaper, alone = [[next(results) for _ in group] for group in _assignments(plan, method)]
    if isinstance(result, Failure):
        return result
    rungs = [Outcome.of(plan.scenario, plan.draws, each) for each in cheaper if not isinstance(each, Failure)]
    if not alone and plan.times_alone and not method.is_file:
        alone = [result]  # its batches had one draw each
    seconds_alone = [each.seconds for each in alone if not isinstance(each, Failure)]
    return Outcome.of(
        plan.scenario,
        plan.draws,
        result,
        curve=[[float(rung.seconds.mean()), mean_of(rung.value).value] for rung in rungs],
        group=method.group,
        description=method.description,
        caveat=method.caveat(plan.scenario),
        seconds_alone=float(np.mean(np.array(seconds_alone))) if seconds_alone else np.nan,
        what=method.what,
        knows=method.knows,
    )


def _score_point(plan: Plan, results: Iterator[Result]) -> Point:
    scenario, draws, methods = plan.scenario, plan.draws, plan.methods
    quantity = objective_quantity(scenario)
    proven, bound = np.zeros(len(draws), bool), np.full(len(draws), np.nan)
    if not any(method.tracks for method in methods):
        proven = provably_infeasible(scenario, draws)
        if scenario.has_relay and scenario.objective == "ee" and quantity == BUILT_IN["ee"]:
            bound = np.where(proven, 0.0, upper_bound_mbit_per_j(scenario, draws))
    point = Point(plan.values, scenario, bound, proven, quantity=quantity, typed=dict(plan.typed))
    for method in methods:
        outcome = _outcome(plan, method, results)
        if isinstance(outcome, Failure):
            point.errors[method.name] = outcome.message
            where = f" at {place_text(plan.values)}" if plan.values else ""
            _log.error("%s failed%s: %s", method.name, where, outcome.details or outcome.message)
        else:
            point.outcomes[method.name] = outcome
    for group in dict.fromkeys(method.group for method in methods if method.group):
        names = [method.name for method in methods if method.group == group]
        if all(name in point.outcomes for name in names):
            point.outcomes[group] = Outcome.over_seeds([point.outcomes[name] for name in names])
        else:
            point.errors[group] = "one of its seeds failed"
    return point


def run_plans(
    plans: Sequence[Plan], jobs: int | None, store: Path | None, scheduler: str | None = None
) -> list[Point]:
    """Solve and score every method at every point; `run_assignments` explains the other arguments."""
    plans, assignments = alike(plans), list[Assignment]()
    for plan in plans:
        for method in plan.methods:
            assignments += itertools.chain(*_assignments(plan, method))
    results = iter(run_assignments(assignments, jobs, store, scheduler))
    return [_score_point(plan, results) for plan in plans]


def request_key(plans: Sequence[Plan], *more: object) -> str | None:
    """Stands for all that affects these points; None if a method's results cannot be vouched for."""
    parts = []
    for plan in alike(plans):
        keys = [Assignment(plan.scenario, plan.draws, method).key() for method in plan.methods]
        if None in keys:
            return None
        parts.append((plan.values, [method.name for method in plan.methods], keys))
    return content_key(parts, *more)


def _row_names(methods: Iterable[Method]) -> list[str]:
    """The methods' names, with that of each group of seeds after its members."""
    names = []
    for group, members in itertools.groupby(methods, lambda method: method.group):
        names += [method.name for method in members]
        if group:
            names.append(group)
    return list(dict.fromkeys(names))


def run_study(
    plans: Sequence[Plan],
    facts: dict[str, Any],
    jobs: int | None,
    out: PathLike | None,
    scheduler: str | None = None,
    store: Path | None = None,
    against: str | None = None,
    labels: Mapping[str, str] | None = None,
    plots: Iterable[str] = (),
) -> Study:
    """Run the plans and, with `out`, keep the work and write the reports there.

    Args:
        plans: The points, all with the same methods.
        facts: The study's provenance.
        jobs: Local cores, or None for all.
        out: The folder of the reports.
        scheduler: The address of a Dask scheduler, to solve there.
        store: Where solved batches are kept, if not below `out`.
        against: The method that differences and ratios refer to.
        labels: The names that tables and figures give to methods.
        plots: Further figures to write.
    """
    count_jobs(jobs)
    names = _row_names(plans[0].methods)
    if against is not None and against not in names:
        raise unknown("method to compare against", against, names)
    labels, plots = checked_labels(labels, names), checked_plots(plots)
    with ExitStack() as locks:
        folder = None
        if out is not None:
            own = out if isinstance(out, OutputFolder) else locks.enter_context(OutputFolder(out))
            folder = claim_folder(own, request_key(plans, against))
        for plan in plans:
            place = f"{place_text(plan.values)}: " if plan.values else ""
            warn_if_impossible(plan.scenario, plan.draws, place)
        points = run_plans(plans, jobs, store or (folder and folder / STORE), scheduler)
        study = Study(names, points, facts, against, labels=labels, plots=plots)
        if folder is not None:
            from train.studies.report import write_study

            study.save(folder / STUDY_FILE)
            write_study(folder, study)
    return study
