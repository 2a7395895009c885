"""The end of a run: the last baselines of its curves, and the comparison on test draws."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from agents.policies.policy import load_policy
from train.learning.board import Board
from train.learning.criterion import Criterion
from train.learning.resolving import method_settings
from train.learning.run_spec import RunSpec
from train.learning.trainer import stored_curve
from train.learning.validation import Validation
from train.methods import Method, chain, default_methods, find_method, find_methods
from train.studies.assignments import shared_store
from train.studies.plans import Plan, run_study
from train.studies.provenance import provenance
from train.studies.report import write_table
from train.studies.results import Study
from train.studies.statistics import mean_of
from train.studies.tables import Table


def complete_curves(spec: RunSpec, folder: Path, validation: Validation) -> None:
    """Solve the baselines that training did not wait for, and draw them beside each seed's curve."""
    validation.add_baselines(wait=True)
    for place, member in spec.members(folder).items():
        curve = stored_curve(member, place)
        with closing(Board(member, place, int(curve[-1]["step"]) + 1)) as board:
            board.draw_baselines(curve, validation.baselines)


def other_methods(spec: RunSpec) -> list[Method]:
    """The methods that the run's policies are compared with."""
    config = spec.config
    names = filter(
        None, [*default_methods(spec.scenario), *spec.task.baselines, config.benchmark, config.start_from]
    )
    return find_methods(list(dict.fromkeys(names)), method_settings(config, config.rollouts))


def _learned_methods(spec: RunSpec, folder: Path) -> list[Method]:
    config, methods = spec.config, []
    for place, member in spec.members(folder).items():
        method = replace(
            find_method(load_policy(place), method_settings(config, config.rollouts)), name=config.algorithm
        )
        if spec.seeds is not None:
            method = replace(
                method, name=f"{config.algorithm} seed {member.config.seed}", group=config.algorithm
            )
        if config.start_from:
            method = chain(find_method(config.start_from, method_settings(config)), method)
        methods.append(method)
    return methods


def compare_run(spec: RunSpec, folder: Path, jobs: int) -> tuple[Study, Table | None]:
    """The closing comparison, written to the run folder, and with several seeds the spread between them."""
    config, learned = spec.config, _learned_methods(spec, folder)
    draws = spec.draws.first("test", config.draws)
    facts = provenance(
        spec.command,
        seed=config.eval_seed,
        draws=len(draws),
        training_seeds=spec.seeds or [config.seed],
    )
    if split := spec.draws.describe():
        facts["split"] = split
    plan = Plan(values={}, scenario=spec.scenario, draws=draws, methods=[*learned, *other_methods(spec)])
    study = run_study([plan], facts, jobs, folder / "comparison", store=shared_store())
    if spec.seeds is None:
        return study, None
    criterion, outcomes = Criterion(spec.scenario), study.points[0].outcomes
    means = np.array([mean_of(outcomes[method.name].value).value for method in learned])
    spread = {
        "mean": means.mean(),
        "standard deviation": means.std(ddof=1) if len(means) > 1 else np.nan,
        "lowest": means.min(),
        "highest": means.max(),
    }
    table = Table(
        [f"between {len(means)} seeds", f"{criterion.label} ({criterion.unit})"],
        [[name, f"{v:.2f}"] for name, v in spread.items()],
    )
    write_table(
        folder, "seeds", table, [{"statistic": name, criterion.name: float(v)} for name, v in spread.items()]
    )
    return study, table
