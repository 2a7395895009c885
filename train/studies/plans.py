"""Points before they are solved, and solving and scoring them into a study."""

import itertools
import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from classical.bound import infeasibility_reason, provably_infeasible, upper_bound_mbit_per_j
from farenv.cache import PACKAGES, code_digest, content_key
from farenv.documents import PathLike, naming
from farenv.errors import InputError, unknown
from farenv.model.draws import Draws, sample_draws
from farenv.model.keys import SAMPLING_KEYS
from farenv.model.scenario import Scenario
from farenv.parallel import count_jobs
from train.methods import Method
from train.studies.assignments import Assignment, Failure, Result, run_assignments
from train.studies.folders import STORE, OutputFolder, claim_folder
from train.studies.points import Outcome, Point
from train.studies.results import STUDY_FILE, Study
from train.studies.summary import place_text

_log = logging.getLogger(__name__)


class Plan(NamedTuple):
    """One point before it is solved."""

    values: dict[str, Any]
    scenario: Scenario
    draws: Draws
    methods: Sequence[Method]


def check_drawn(scenario: Scenario, drawn_in: Scenario, draws: Draws) -> None:
    """Raise InputError unless draws that were made in `drawn_in` can stand for those of `scenario`."""
    for key in scenario.differences(drawn_in, SAMPLING_KEYS):
        raise InputError(f"{key} shapes the draws, and these are already drawn; set it in `farenv draw`")
    draws.check(scenario)


def plan_point(
    base: Scenario, changes: Mapping[str, Any], draws: int | Draws, seed: int, methods: Sequence[Method]
) -> Plan:
    """The point at which `base` takes these values, on the given draws or that many test draws."""
    with naming(place_text(dict(changes))):
        scenario = base.replace(**changes)
        if isinstance(draws, Draws):
            check_drawn(scenario, base, draws)
    stored = scenario.to_dict()
    values = {key: stored.get(key, getattr(scenario, key)) for key in changes}
    return Plan(
        values, scenario, draws if isinstance(draws, Draws) else sample_draws(scenario, draws, seed), methods
    )


def warn_if_impossible(scenario: Scenario, draws: Draws, place: str = "") -> None:
    """Say before any work that rate floors provably cannot be met."""
    if reason := infeasibility_reason(scenario, draws):
        _log.warning("%s%s", place, reason)


def alike(plans: Sequence[Plan]) -> list[Plan]:
    """If users move at any point, or any method tracks, all methods are judged on tracks at all points."""
    if not any(plan.scenario.has_motion or any(m.tracks for m in plan.methods) for plan in plans):
        return list(plans)
    return [plan._replace(methods=[m.tracking(plan.scenario) for m in plan.methods]) for plan in plans]


def _budgets(plan: Plan, method: Method) -> list[Method]:
    """The method, after its cheaper forms where the figure is one of EE against time."""
    return [method] if plan.values else [*method.cheaper, method]


def _score_point(plan: Plan, results: Iterator[Result]) -> Point:
    values, scenario, draws, methods = plan
    proven, bound = np.zeros(len(draws), bool), np.full(len(draws), np.nan)
    if not any(method.tracks for method in methods):
        proven = provably_infeasible(scenario, draws)
        bound = np.where(proven, 0.0, upper_bound_mbit_per_j(scenario, draws))
    point = Point(values=values, scenario=scenario, bound_mbit_per_j=bound, provably_infeasible=proven)
    for method in methods:
        *cheaper, result = (next(results) for _ in _budgets(plan, method))
        if isinstance(result, Failure):
            point.errors[method.name] = result.message
            where = place_text(values) or "this scenario"
            _log.error("%s failed at %s: %s", method.name, where, result.details or result.message)
            continue
        rungs = [Outcome.of(scenario, draws, each) for each in cheaper if not isinstance(each, Failure)]
        point.outcomes[method.name] = Outcome.of(
            scenario,
            draws,
            result,
            curve=[[float(each.seconds.mean()), float(each.ee_mbit_per_j.mean())] for each in rungs],
            group=method.group,
            description=method.description,
            caveat=method.caveat(scenario),
        )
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
    plans = alike(plans)
    tasks = [
        Assignment(p.scenario, p.draws, each)
        for p in plans
        for method in p.methods
        for each in _budgets(p, method)
    ]
    results = iter(run_assignments(tasks, jobs, store, scheduler))
    return [_score_point(plan, results) for plan in plans]


def request_key(plans: Sequence[Plan], *more: object) -> str | None:
    """Stands for all that affects these points; None if a method's results cannot be vouched for."""
    parts = [
        (p.values, p.scenario.to_dict(), p.draws.fingerprint(), [(m.name, m.key) for m in p.methods])
        for p in alike(plans)
    ]
    return (
        content_key(parts, code_digest(*PACKAGES), *more)
        if all(key for part in parts for _, key in part[3])
        else None
    )


def _row_names(methods: Iterable[Method]) -> list[str]:
    """The methods' names, with that of each group of seeds after its members."""
    names = []
    for group, members in itertools.groupby(methods, lambda method: method.group):
        names += [*(method.name for method in members), *filter(None, [group])]
    return list(dict.fromkeys(names))


def run_study(
    plans: Sequence[Plan],
    facts: dict[str, Any],
    jobs: int | None,
    out: PathLike | None,
    scheduler: str | None = None,
    store: Path | None = None,
    against: str | None = None,
) -> Study:
    """Run the plans and, with `out`, keep the work and write the reports there.

    Args:
        plans: The points, all with the same methods.
        facts: The study's provenance.
        jobs: Local cores, or None for all.
        out: The folder of the reports.
        scheduler: The address of a Dask scheduler, to solve there.
        store: Where solved pieces are kept, if not below `out`.
        against: The method that differences and ratios refer to.
    """
    count_jobs(jobs)
    names = _row_names(plans[0].methods)
    if against is not None and against not in names:
        raise unknown("method to compare against", against, names)
    with ExitStack() as locks:
        folder = None
        if out is not None:
            own = out if isinstance(out, OutputFolder) else locks.enter_context(OutputFolder(out))
            folder = claim_folder(own, request_key(plans, against))
        for plan in plans:
            warn_if_impossible(
                plan.scenario, plan.draws, f"{place_text(plan.values)}: " if plan.values else ""
            )
        points = run_plans(plans, jobs, store or (folder and folder / STORE), scheduler)
        study = Study(methods=names, points=points, provenance=facts, against=against)
        if folder is not None:
            from train.studies.report import write_study

            study.save(folder / STUDY_FILE)
            write_study(folder, study)
    return study
