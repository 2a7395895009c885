"""`farenv figures`: solve every point, store the results, and draw from what is stored."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

from farenv.documents import PathLike
from farenv.errors import InputError, whole_number
from farenv.model.draws import MAX_DRAWS
from farenv.model.relays import RELAYS
from farenv.model.scenario import Scenario
from train.methods import Settings, find_methods
from train.paper.ablation import ablation_table
from train.paper.claims import claim_rows, claims_table
from train.paper.data import Studies, load_parts
from train.paper.drawing import convergence_figure, convergence_rows, experiment_figure
from train.paper.experiments import EXPERIMENTS, READINGS, Part
from train.paper.headline import headline_rows, headline_table
from train.paper.scope import Scope
from train.studies.folders import STORE, claim_folder
from train.studies.plans import request_key, run_plans
from train.studies.provenance import provenance
from train.studies.report import Section, write_figure, write_page, write_table
from train.studies.results import Study, checked_labels
from train.studies.style import styled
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
    paper_draws: int | None = None,
) -> tuple[Table, bool]:
    """Write the figure set into `out`.

    Args:
        scenario: The system that each figure varies.
        methods: For the FAR. The claims are judged under the first, and under the paper's algorithm.
        out: The folder; the same request resumes there.
        quick: Few points and one round, for a look at the layout.
        draws: At each point; None for 30, or 3 if `quick`.
        seed: Of the test draws and the searches.
        effort: Of `fast` and the baselines.
        jobs: Local cores, or None for all.
        scheduler: The address of a Dask scheduler, to solve there.
        command: What the report gives as the way to make it again.
        paper_draws: At each point for the paper's algorithm; None for a sixth of `draws`. With 0 it
            solves only one draw of the convergence figure.

    Returns:
        The claims' table, and whether any point failed.
    """
    scenario.require_papers_case("the paper's study", "farenv sweep")
    settings = Settings(seed=seed, effort="low" if quick else effort)
    for name in set(methods) & set(RELAYS):
        raise InputError(f"--method names the FAR's optimiser; the baseline {name!r} is drawn anyway")
    count = (3 if quick else 30) if draws is None else draws
    few = whole_number(
        "paper_draws", max(count // 6, 1) if paper_draws is None else paper_draws, 0, MAX_DRAWS
    )
    plans = Scope(
        base=scenario,
        methods=find_methods(methods, settings),
        settings=settings,
        draws=count,
        paper_draws=few,
        quick=quick,
    ).plans()
    everything = list(chain(*plans.values()))
    folder = claim_folder(out, request_key(everything))
    points = run_plans(everything, jobs, folder / STORE, scheduler)
    remaining, facts = iter(points), provenance(command, seed=seed, draws=count, paper_draws=few)
    for part, own in plans.items():
        names = [method.name for method in own[0].methods]
        study = Study(methods=names, points=list(islice(remaining, len(own))), provenance=facts)
        study.save(folder / _DATA / part.file_name)
    return redraw_figures(folder), any(point.errors for point in points)


def is_figure_set(folder: Path) -> bool:
    """Whether `make_figures` has written to this folder."""
    return (folder / _DATA).is_dir()


def load_studies(folder: Path) -> Studies:
    """The stored results of each part of the figure set in `folder`."""
    return load_parts(folder / _DATA)


def _summary(studies: Studies, name: str, by_paper: bool = False) -> tuple[Table, list[dict[str, Any]]]:
    """A figure's table and rows under one optimiser, over all its readings."""
    parts = {p.reading: study for p, study in studies.items() if (p.figure, p.by_paper) == (name, by_paper)}
    points = [
        replace(point, values=({"reading": reading} if len(parts) > 1 else {}) | point.values)
        for reading, study in parts.items()
        for point in study.points
    ]
    merged = replace(next(iter(parts.values())), points=points)
    rows = merged.rows()
    if name in EXPERIMENTS:
        xs = [EXPERIMENTS[name].x_of(point.scenario) for point in points for _ in merged.methods]
        rows = [{EXPERIMENTS[name].x_label: x} | row for x, row in zip(xs, rows, strict=True)]
    return merged.table(), rows


def _write_sweep(folder: Path, studies: Studies, name: str, labels: Mapping[str, str]) -> list[Section]:
    """Write one sweep's figure and its table under each optimiser, and return their sections."""
    experiment, (table, rows) = EXPERIMENTS[name], _summary(studies, name)
    write_table(folder, name, table, rows)
    area = experiment.rectangle and studies[Part(name, READINGS[0])].points[0].scenario.user_rectangle_m
    caption = f"Users stand in a rectangle of {area[0]:g} m by {area[1]:g} m." if area else ""
    png = write_figure(folder, name, experiment_figure(studies, name, labels))
    sections = [Section(title=experiment.title, table=table, png=png, caption=caption, folded=True)]
    if Part(name, READINGS[0], by_paper=True) in studies:
        table, rows = _summary(studies, name, by_paper=True)
        write_table(folder, f"{name}-paper", table, rows)
        caption = (
            f"`paper` has the first {rows[0]['draws']} draw(s), and its baselines have one local ascent."
        )
        title = f"{experiment.title}, by the paper's algorithm"
        sections.append(Section(title=title, table=table, caption=caption, folded=True))
    return sections


def redraw_figures(folder: Path, style: str | None = None, labels: Mapping[str, str] | None = None) -> Table:
    """Write the figures, with these labels, and the tables and report. Returns the claims' table."""
    studies = load_studies(folder)
    labels = checked_labels(labels, list({name for study in studies.values() for name in study.methods}))
    gains, verdicts = headline_rows(studies), claim_rows(studies)
    headline, claims, ablation = headline_table(gains), claims_table(verdicts), ablation_table(studies)
    rounds = _summary(studies, "convergence")[0]
    if gains:
        write_table(folder, "headline", headline, gains)
    write_table(folder, "claims", claims, verdicts)
    write_table(folder, "ablation", ablation, _summary(studies, "ablation")[1])
    write_table(folder, "convergence", rounds, convergence_rows(studies))
    with styled(style):
        png = write_figure(folder, "convergence", convergence_figure(studies, labels))
        sections = [
            Section(title="The headline gains", table=headline),
            Section(title="Convergence", table=rounds, png=png, folded=True),
            *chain(*(_write_sweep(folder, studies, name, labels) for name in EXPERIMENTS)),
            Section(title="The paper's claims", table=claims),
            Section(title="What each group of variables contributes", table=ablation),
        ]
    base = studies[Part("ablation", READINGS[0])]
    write_page(folder, "The paper's study, remade", sections, base.points[0].scenario, base.provenance)
    return claims
