"""`farenv figures`: solve every point, store the results, and draw from what is stored."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

from farenv.errors import InputError
from farenv.files.documents import PathLike
from farenv.model.relays import RELAYS
from farenv.model.scenario import Scenario
from train.methods import Settings, find_methods
from train.paper.claims import claim_rows, claims_table
from train.paper.data import Studies
from train.paper.drawing import ablation_table, convergence_figure, convergence_rows, experiment_figure
from train.paper.experiments import EXPERIMENTS, READINGS, Scope
from train.studies.folders import STORE, claim_folder
from train.studies.plots import styled
from train.studies.provenance import provenance
from train.studies.report import Section, write_figure, write_page, write_table
from train.studies.results import Study, load_study
from train.studies.running import request_key, run_plans
from train.studies.summary import summary_table
from train.studies.tables import Table

_DATA = "data"


def make_figures(
    scenario: Scenario,
    methods: Sequence[str],
    out: PathLike,
    *,
    quick: bool,
    draws: int | None,
    seed: int,
    effort: str,
    jobs: int | None,
    scheduler: str | None,
    command: str,
) -> tuple[Table, bool]:
    """Write the figure set into `out`. Returns the claims' table, and whether any point failed."""
    settings = Settings(seed, "low" if quick else effort)
    for name in set(methods) & set(RELAYS):
        raise InputError(f"--method names the FAR's optimiser; the baseline {name!r} is drawn anyway")
    count = (3 if quick else 30) if draws is None else draws
    plans = Scope(scenario, find_methods(methods, settings), settings, count, quick).plans()
    everything = list(chain(*plans.values()))
    out = claim_folder(out, request_key(everything))
    points = run_plans(everything, jobs, out / STORE, scheduler)
    remaining, facts = iter(points), provenance(command, seed=seed, draws=count)
    for (name, reading), part in plans.items():
        study = Study([method.name for method in part[0].methods], list(islice(remaining, len(part))), facts)
        study.save(out / _DATA / f"{name}.{reading}.json")
    return redraw_figures(out), any(point.errors for point in points)


def is_figure_set(folder: Path) -> bool:
    """Whether `make_figures` has written to this folder."""
    return (folder / _DATA).is_dir()


def load_studies(folder: Path) -> Studies:
    """The stored results of each (figure, reading of the BS noise)."""
    readings = dict.fromkeys(("convergence", "ablation"), READINGS) | {
        n: e.readings for n, e in EXPERIMENTS.items()
    }
    return {
        (name, r): load_study(folder / _DATA / f"{name}.{r}.json")
        for name in readings
        for r in readings[name]
    }


def _summary(studies: Studies, name: str) -> tuple[Table, list[dict[str, Any]]]:
    """A figure's table and rows, over all its readings."""
    parts = {reading: study for (figure, reading), study in studies.items() if figure == name}
    first = next(iter(parts.values()))
    points = [
        replace(point, values=({"reading": reading} if len(parts) > 1 else {}) | point.values)
        for reading, study in parts.items()
        for point in study.points
    ]
    merged = Study(first.methods, points, first.provenance)
    rows = merged.rows()
    if name in EXPERIMENTS:
        xs = [EXPERIMENTS[name].x_of(point.scenario) for point in points for _ in merged.methods]
        rows = [{EXPERIMENTS[name].x_label: x} | row for x, row in zip(xs, rows, strict=True)]
    return summary_table(merged.methods, merged.points), rows


def redraw_figures(folder: Path, style: str | None = None) -> Table:
    """Write the figures, tables and report from the stored results. Returns the claims' table."""
    studies = load_studies(folder)
    rows = claim_rows(studies)
    claims, ablation = claims_table(rows), ablation_table(studies)
    write_table(folder, "claims", claims, rows)
    write_table(folder, "ablation", ablation, _summary(studies, "ablation")[1])
    sections = []
    with styled(style):
        table = _summary(studies, "convergence")[0]
        write_table(folder, "convergence", table, convergence_rows(studies))
        sections.append(
            Section(
                "Convergence",
                table,
                write_figure(folder, "convergence", convergence_figure(studies)),
                folded=True,
            )
        )
        for name, experiment in EXPERIMENTS.items():
            table, numbers = _summary(studies, name)
            write_table(folder, name, table, numbers)
            png = write_figure(folder, name, experiment_figure(studies, name))
            area = experiment.rectangle and studies[name, READINGS[0]].points[0].scenario.user_rectangle_m
            caption = f"Users stand in a rectangle of {area[0]:g} m by {area[1]:g} m." if area else ""
            sections.append(Section(experiment.title, table, png, caption, folded=True))
    sections += [
        Section("The paper's claims", claims),
        Section("What each group of variables contributes", ablation),
    ]
    base = studies["ablation", READINGS[0]]
    write_page(folder, "The paper's study, remade", sections, base.points[0].scenario, base.provenance)
    return claims
