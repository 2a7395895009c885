"""Tables as text, LaTeX, HTML and CSV. Users' text stays text in each."""

import csv
import html
import io
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from train.studies.latex import latex_table

Row = dict[str, Any]


@dataclass(frozen=True)
class Table:
    """Formatted cells.

    Attributes:
        header: The columns' titles.
        rows: The cells of each row.
        labels: How many columns, from the left, are text; the rest are figures.
        notes: Sentences that go below.
    """

    header: list[str]
    rows: list[list[str]]
    labels: int = 1
    notes: tuple[str, ...] = ()

    def text(self) -> str:
        """Aligned columns that are also a Markdown table."""
        widths = [max(map(len, column)) for column in zip(self.header, *self.rows, strict=True)]

        def line(cells: Sequence[str]) -> str:
            padded = (
                c.ljust(w) if i < self.labels else c.rjust(w)
                for i, (c, w) in enumerate(zip(cells, widths, strict=True))
            )
            return f"| {' | '.join(padded)} |"

        rule = line(["-" * (width - 1) + ("-" if i < self.labels else ":") for i, width in enumerate(widths)])
        return "\n".join(
            [line(self.header), rule, *map(line, self.rows), *([""] if self.notes else []), *self.notes]
        )

    def latex(self) -> str:
        """LaTeX for `\\input`, with the notes. With `graphicx` loaded, it shrinks to fit the line."""
        return latex_table(self.header, self.rows, self.labels, self.notes)

    def html(self) -> str:
        """A `table` and its notes. Each cell names its column, so that a narrow page can stack the cells."""

        def line(tag: str, cells: Sequence[str]) -> str:
            parts = (
                f'<{tag} class="{"label" if i < self.labels else "figure"}" '
                f'data-column="{html.escape(title)}">'
                f"{html.escape(cell)}</{tag}>"
                for i, (title, cell) in enumerate(zip(self.header, cells, strict=True))
            )
            return f"<tr>{''.join(parts)}</tr>\n"

        wide = len(self.header) > 3 or any(len(cell) > 45 for row in self.rows for cell in row)
        body = "".join(line("td", row) for row in self.rows)
        notes = "".join(f'<p class="note">{html.escape(note)}</p>\n' for note in self.notes)
        return (
            f'<div class="scroll"><table class="{"wide" if wide else "slim"}">\n'
            f"<thead>{line('th', self.header)}</thead><tbody>\n{body}</tbody></table></div>\n{notes}"
        )

    def _repr_html_(self) -> str:
        return self.html()


def _cell(value: Any) -> Any:
    if isinstance(value, float) and math.isnan(value):
        return ""
    # A spreadsheet would run text that begins like a formula.
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(tuple("=+-@")) else value


def csv_text(rows: Sequence[Mapping[str, Any]]) -> str:
    """Rows with the same keys, at full precision; a missing number is an empty cell."""
    output = io.StringIO()
    writer = csv.writer(output)
    writer.writerows([rows[0].keys(), *(map(_cell, row.values()) for row in rows)] if rows else [])
    return output.getvalue()


def duration_text(seconds: float) -> str:
    """Such as "1.25 s" or "43.1 ms"."""
    if math.isnan(seconds):
        return "n/a"
    if seconds < 0.9995e-4:
        return f"{seconds * 1e6:.3g} µs"
    return f"{seconds:.2f} s" if seconds >= 0.9995 else f"{seconds * 1e3:.3g} ms"


def value_text(value: Any) -> str:
    """A scenario value, briefly."""
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(value_text, value))}]"
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _plain_cell(key: str, value: Any) -> str:
    if isinstance(value, str | int):
        return str(value)
    if "seconds" in key:
        return duration_text(value)
    if math.isnan(value):
        return "n/a"
    return f"{value:.2%}" if "share" in key else f"{value:,.0f}" if value >= 1000 else f"{value:.4g}"


def plain_table(rows: Sequence[Row], titles: Mapping[str, str], *notes: str) -> Table:
    """Rows of measurements as a table. A key says how its numbers read: as seconds, a share, or plainly.

    Args:
        rows: With text first, and then numbers.
        titles: The title of each key that becomes a column.
        *notes: Sentences that go below.
    """
    cells = [[_plain_cell(key, row[key]) for key in titles] for row in rows]
    labels = sum(isinstance(rows[0][key], str) for key in titles)
    return Table(list(titles.values()), cells, labels, notes)
