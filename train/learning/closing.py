"""The end of a run: the last levels of its curves, and the comparison on test draws."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from agents.policies.policy import load_policy
from train.learning.board import Board
from train.learning.run_spec import Request
from train.learning.resolving import method_settings
from train.learning.trainer import stored_curve
from train.learning.validation import Validation
from train.methods import Method, chain, find_method, find_methods
from train.studies.plans import Plan, run_study
from train.studies.provenance import provenance
from train.studies.report import write_table
from train.studies.results import Study
from train.studies.running import default_methods
from train.studies.tables import Table
from train.studies.tasks import shared_store


def complete_curves(request: Request, folder: Path, validation: Validation) -> None:
    """Solve the levels that training did not wait for, and draw them beside each seed's curve."""
    validation.add_levels(wait=True)
    for place, member in request.members(folder).items():
        curve = stored_curve(member, place)
        with closing(Board(member, place, int(curve[-1]["step"]) + 1)) as board:
            board.draw_levels(curve, validation.levels)


def other_methods(request: Request) -> list[Method]:
    """The methods that the run's policies are compared with."""
    config = request.config
    names = filter(None, [*default_methods(request.scenario), config.benchmark, config.start_from])
    return find_methods(list(dict.fromkeys(names)), method_settings(config, config.rollouts))


def _learned_methods(request: Request, folder: Path) -> list[Method]:
    config, methods = request.config, []
    for place, member in request.members(folder).items():
        method = replace(
            find_method(load_policy(place), method_settings(config, config.rollouts)), name=config.algorithm
        )
        if request.seeds is not None:
            method = replace(
                method, name=f"{config.algorithm} seed {member.config.seed}", group=config.algorithm
            )
        methods.append(
            chain(find_method(config.start_from, method_settings(config)), method)
            if config.start_from
            else method
        )
    return methods


def compare_run(request: Request, folder: Path, jobs: int) -> tuple[Study, Table | None]:
    """The closing comparison, written to the run folder, and with several seeds the spread between them."""
    config, learned = request.config, _learned_methods(request, folder)
    draws = request.draws.first("test", config.draws)
    facts = provenance(
        request.command,
        seed=config.eval_seed,
        draws=len(draws),
        training_seeds=request.seeds or [config.seed],
    )
    if split := request.draws.describe():
        facts["split"] = split
    plan = Plan(
        values={}, scenario=request.scenario, draws=draws, methods=[*learned, *other_methods(request)]
    )
    study = run_study([plan], facts, jobs, folder / "comparison", store=shared_store())
    if request.seeds is None:
        return study, None
    means = np.array([study.points[0].outcomes[method.name].ee_mbit_per_j.mean() for method in learned])
    spread = {
        "mean": means.mean(),
        "standard deviation": means.std(ddof=1) if len(means) > 1 else np.nan,
        "lowest": means.min(),
        "highest": means.max(),
    }
    table = Table(
        [f"between {len(means)} seeds", "EE (Mbit/J)"], [[name, f"{v:.2f}"] for name, v in spread.items()]
    )
    write_table(
        folder, "seeds", table, [{"statistic": name, "ee_mbit_per_j": float(v)} for name, v in spread.items()]
    )
    return study, table
