"""A study's files: CSV, LaTeX, figures and one self-contained HTML page."""

import base64
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
from matplotlib.figure import Figure

from farenv.files.documents import write_atomically
from farenv.model.scenario import Scenario
from train.studies.plots import comparison_figure, image_bytes, study_curves, styled, sweep_figure
from train.studies.results import STUDY_FILE, Study
from train.studies.summary import summary_table
from train.studies.tables import Table, csv_text, value_text


class Section(NamedTuple):
    """A part of a report."""

    title: str
    table: Table | None = None
    png: bytes | None = None
    caption: str = ""
    folded: bool = False


def write_figure(folder: Path, name: str, figure: Figure) -> bytes:
    """Write `name.pdf` and `name.png`, and return the latter."""
    png = image_bytes(figure, "png")
    write_atomically(folder / f"{name}.png", png)
    write_atomically(folder / f"{name}.pdf", image_bytes(figure, "pdf"))
    return png


def write_table(folder: Path, name: str, table: Table, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write `name.tex` from the table and `name.csv` from the rows."""
    write_atomically(folder / f"{name}.tex", table.latex())
    write_atomically(folder / f"{name}.csv", csv_text(rows))


def write_page(
    folder: Path,
    title: str,
    sections: Sequence[Section],
    scenario: Scenario,
    facts: Mapping[str, Any],
    varied: Sequence[str] = (),
) -> None:
    """Write `report.html`, closing with the scenario and how the results were made."""
    values = [
        [key, "varied" if key in varied else value_text(value)] for key, value in scenario.to_dict().items()
    ]
    made = [[key, str(value)] for key, value in facts.items() if key not in ("command", "versions")]
    made += [[name, version] for name, version in facts["versions"].items()]
    closing = [
        Section("Scenario", Table(["key", "value"], values, 2)),
        Section("Seed and versions", Table(["item", "value"], made, 2)),
    ]
    template = Path(__file__).with_name("report.html").read_text(encoding="utf-8")
    page = jinja2.Template(template, autoescape=True, trim_blocks=True).render(
        title=title,
        command=facts["command"],
        sections=[*sections, *closing],
        encode=lambda content: base64.b64encode(content).decode(),
    )
    write_atomically(folder / "report.html", page)


def per_draw_rows(study: Study) -> list[dict[str, Any]]:
    """One row for each point, method and draw."""
    return [
        {key: value_text(v) if isinstance(v, list) else v for key, v in point.values.items()}
        | {
            "method": name,
            "draw": draw,
            "ee_mbit_per_j": ee,
            "feasible": int(outcome.feasible[draw]),
            "seconds": float(outcome.seconds[draw]),
        }
        for point in study.points
        for name, outcome in point.outcomes.items()
        for draw, ee in enumerate(outcome.ee_mbit_per_j.tolist())
    ]


def write_study(folder: Path, study: Study, style: str | None = None) -> None:
    """Write all files of a comparison or a sweep."""
    study.save(folder / STUDY_FILE)
    name, table = "sweep" if study.varied else "comparison", summary_table(study.methods, study.points)
    write_table(folder, name, table, study.rows())
    write_atomically(folder / "draws.csv", csv_text(per_draw_rows(study)))
    with styled(style):
        figure = (
            sweep_figure({"": study_curves(study)}, study.varied[0])
            if study.varied
            else comparison_figure(study)
        )
        png = write_figure(folder, name, figure)
    title = f"EE against {', '.join(study.varied)}" if study.varied else "Methods side by side"
    sections = [Section("Results", table), Section("Figure", png=png)]
    write_page(folder, title, sections, study.points[0].scenario, study.provenance, study.varied)
