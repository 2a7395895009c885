"""A study's files: CSV, LaTeX, figures and one self-contained HTML page."""

import base64
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
from matplotlib.figure import Figure

from farenv.documents import write_atomically
from farenv.model.scenario import Scenario
from train.studies.axes import key_quantity
from train.studies.points import common_quantity
from train.studies.results import Study
from train.studies.rows import draw_rows
from train.studies.style import styled
from train.studies.system import system_text
from train.studies.tables import Table, csv_text, value_text


class Section(NamedTuple):
    """A part of a report."""

    title: str
    table: Table | None = None
    png: bytes | None = None
    caption: str = ""
    folded: bool = False


def _image_bytes(figure: Figure, form: str) -> bytes:
    """The figure as png or pdf, without a date, so that it repeats."""
    output = io.BytesIO()
    figure.savefig(output, format=form, metadata={"CreationDate": None} if form == "pdf" else None)
    return output.getvalue()


def write_figure(folder: Path, name: str, figure: Figure) -> bytes:
    """Write `name.pdf` and `name.png`, and return the latter."""
    png = _image_bytes(figure, "png")
    write_atomically(folder / f"{name}.png", png)
    write_atomically(folder / f"{name}.pdf", _image_bytes(figure, "pdf"))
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
        Section("Scenario", Table(["key", "value"], values, 2), caption=system_text(scenario, varied)),
        Section("Seed and versions", Table(["item", "value"], made, 2)),
    ]
    template = Path(__file__).with_name("report.html").read_text(encoding="utf-8")
    page = jinja2.Template(template, autoescape=True, trim_blocks=True).render(
        title=title,
        command=facts["command"],
        sections=[*sections, *closing],
        width=lambda png: int.from_bytes(png[16:20]) // 2,  # half of its pixels, from the PNG's header
        encode=lambda content: base64.b64encode(content).decode(),
    )
    write_atomically(folder / "report.html", page)


def write_study(folder: Path, study: Study, style: str | None = None) -> None:
    """Write the tables, figures and page of a comparison or a sweep, in a matplotlib `style` if given."""
    name, table = "sweep" if study.varied else "comparison", study.table()
    figures = {name: ("Figure", study.plot(style=style))}
    if study.varied and len(study.methods) > 1:
        reference = study.labels.get(study.reference, study.reference)
        figures["ratio"] = f"Relative to {reference}", study.plot(relative=True, style=style)
    figures |= {shown: (f"Figure: {shown}", study.plot(show=shown, style=style)) for shown in study.plots}
    with styled(style):  # saving reads the style too
        pictures = [Section(title, png=write_figure(folder, stem, f)) for stem, (title, f) in figures.items()]
    write_table(folder, name, study.table(wide=True) if study.varied else table, study.rows())
    write_atomically(folder / "draws.csv", csv_text(draw_rows(study.points)))
    if pairs := study.pairs():
        write_atomically(folder / "pairs.csv", csv_text(pairs))
    quantity, varied = common_quantity(study.points).label, [key_quantity(key)[0] for key in study.varied]
    title = f"{quantity} against {', '.join(varied)}" if varied else "Methods side by side"
    sections = [Section("Results", table), *pictures, Section("The methods", study.legend())]
    write_page(folder, title, sections, study.points[0].scenario, study.provenance, study.varied)
