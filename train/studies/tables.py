"""Tables as text, LaTeX and CSV. Users' text stays text in each."""

import csv
import io
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "±": r"$\pm$",
    "\n": " ",
}


@dataclass(frozen=True)
class Table:
    """Formatted cells. The first `labels` columns are text and the rest are figures."""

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
        """A `tabular` that needs no package."""

        def line(cells: Sequence[str]) -> str:
            return " & ".join(cell.translate(str.maketrans(_LATEX)) for cell in cells) + r" \\"

        longest = [max(map(len, column)) for column in zip(self.header, *self.rows, strict=True)]
        columns = "".join(
            "p{0.3\\linewidth}" if n > 45 else "l" if i < self.labels else "r" for i, n in enumerate(longest)
        )
        body = [line(self.header), r"\hline", *map(line, self.rows)]
        return "\n".join(
            [rf"\begin{{tabular}}{{{columns}}}", r"\hline", *body, r"\hline", r"\end{tabular}", ""]
        )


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
    return f"{seconds:.2f} s" if seconds >= 0.9995 else f"{seconds * 1e3:.3g} ms"


def value_text(value: Any) -> str:
    """A scenario value, briefly."""
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(value_text, value))}]"
    return f"{value:.10g}" if isinstance(value, float) else str(value)
