"""Tables as LaTeX that pdflatex compiles with no package, and that stay on the page."""

import math
import re
import unicodedata
from collections.abc import Iterator, Sequence

# At \footnotesize, the text width of the `article` class (345 pt) holds this many digits.
_LINE = 78
_GAP = 1.5  # between two columns, in digits
_LINES_A_PAGE = 44
_LONG_CELL = 26  # longer cells wrap

_GREEK = dict(
    zip(
        "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ",
        "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "  # noqa: SIM905
        "upsilon varphi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega".split(),
        strict=True,
    )
)
_SIGNS = {"±": "pm", "×": "times", "·": "cdot", "≤": "le", "≥": "ge", "≈": "approx", "≠": "ne", "∞": "infty"}
_SIGNS |= {"→": "to", "√": "surd", "‖": "|", "ς": "varsigma"}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
_SPELLED = (
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {character: f"$\\{name}$" for character, name in (_GREEK | _SIGNS).items()}
    | dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))
    | {character: f"{{{character}}}" for character in "[]*"}  # they could be arguments of the \\ before them
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': "''",
        "’": "'",
        "−": "$-$",
        "–": "--",
        "—": "---",
        "°": r"$^\circ$",
        "²": "$^2$",
        "³": "$^3$",
        "ß": r"\ss{}",
        "ø": r"\o{}",
        "ł": r"\l{}",
    }
)


def _spell(character: str) -> str:
    if character in _SPELLED:
        return _SPELLED[character]
    if character.isspace():
        return " "
    if character.isascii() and character.isprintable():
        return character
    base, *marks = list(unicodedata.normalize("NFKD", character))
    if len(marks) == 1 and marks[0] in _ACCENTS and base.isascii():
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    if base != character:
        return "".join(_spell(part) for part in (base, *marks) if not unicodedata.combining(part))
    return f"{{[}}U+{ord(character):04X}{{]}}"  # pdflatex has no glyph for it


def escape(text: str) -> str:
    """`text` as ASCII LaTeX that prints it."""
    opened = re.sub(r'(?<!\S)"(?=\S)', "``", text)
    return "".join(map(_spell, unicodedata.normalize("NFC", opened)))


def _width(cell: str) -> float:
    """In digits, erring on the wide side."""
    widths = (
        1.9 if c in "mMW%±@+=" else 1.5 if c.isupper() or c in "w<>" else 0.7 if c in " .,il()" else 1.05
        for c in cell
    )
    return sum(width if c.isascii() or c in _SPELLED else 8 for c, width in zip(cell, widths, strict=True))


def _wrap(text: str, characters: int) -> list[str]:
    """Lines that end at a space if they can, or else at a joint of a long name such as fast@hold=bs."""
    lines = [""]
    for word in re.findall(r"\S+\s*", text):
        joints = rf"[^/@+=_]{{1,{characters}}}[/@+=_]?|."
        for part in [word] if len(word.strip()) <= characters else re.findall(joints, word):
            if lines[-1] and len((lines[-1] + part).strip()) > characters:
                lines.append("")
            lines[-1] += part
    return [line.strip() for line in lines]


def _side_by_side(widths: Sequence[float], labels: int) -> Iterator[list[int]]:
    """The columns in groups that each fit the line, with the labels repeated."""
    repeated = labels if sum(widths[:labels]) < _LINE * 0.6 and labels < len(widths) else 1
    room, rest = _LINE - sum(widths[:repeated]), range(repeated, len(widths))
    even = sum(widths[repeated:]) / max(1, math.ceil(sum(widths[repeated:]) / room))  # no lonely last column
    group, used = list(range(repeated)), 0.0
    for column in rest:
        if used and (used + widths[column] > room or used >= even):
            yield group
            group, used = list(range(repeated)), 0.0
        group.append(column)
        used += widths[column]
    yield group


def _one_above_another(rows: list[list[list[str]]]) -> Iterator[list[list[list[str]]]]:
    """The rows in groups that each fit a page."""
    group: list[list[list[str]]] = []
    for row in rows:
        if group and sum(max(map(len, each)) for each in (*group, row)) > _LINES_A_PAGE:
            yield group
            group = []
        group.append(row)
    yield group


def _cell(lines: list[str], align: str, place: str) -> str:
    spelled = [escape(line).replace("-", "$-$", align == "r" and line[:1] == "-") for line in lines]
    if len(lines) == 1:
        return spelled[0]
    return rf"\begin{{tabular}}[{place}]{{@{{}}{align}@{{}}}}" + r"\\ ".join(spelled) + r"\end{tabular}"


def latex_table(
    header: Sequence[str], rows: Sequence[Sequence[str]], labels: int, notes: Sequence[str]
) -> str:
    """A table in small type, with its notes below.

    Titles and long cells wrap, and a table too wide or too long for a page of the `article` class is cut
    into parts. In a narrower column it is also scaled down, if the document loads `graphicx`.

    Args:
        header: The columns' titles.
        rows: The cells of each row.
        labels: How many columns, from the left, are text; the rest are figures.
        notes: Sentences that go below.
    """
    body = [[_wrap(cell, _LONG_CELL) for cell in row] for row in rows]
    titles = []
    for column, title in enumerate(header):
        longest = max(map(len, [*title.split(), *(line for row in body for line in row[column])]), default=1)
        titles.append(_wrap(title, min(max(longest, 8), _LONG_CELL)))
    widths = [
        _GAP + max(_width(line) for cell in column for line in cell)
        for column in zip(titles, *body, strict=True)
    ]
    aligns = ["l" if column < labels else "r" for column in range(len(header))]

    def line(cells: list[list[str]], columns: list[int], place: str) -> str:
        return " & ".join(_cell(cells[column], aligns[column], place) for column in columns) + r" \\"

    lines = [r"\par\begingroup\footnotesize\setlength{\tabcolsep}{3pt}%"]
    for columns in _side_by_side(widths, labels):
        for part in _one_above_another(body):
            lines += [
                rf"\setbox2=\hbox{{\begin{{tabular}}{{{''.join(aligns[column] for column in columns)}}}",
                r"\hline",
                line(titles, columns, "b"),
                r"\hline",
                *(line(row, columns, "t") for row in part),
                r"\hline",
                r"\end{tabular}}%",
                r"\ifdim\wd2>\linewidth\ifdefined\resizebox\setbox2=\hbox{\resizebox{\linewidth}{!}{\box2}}\fi\fi",
                r"\noindent\hbox to\linewidth{\hfil\box2\hfil}\par\smallskip",
            ]
    lines += [rf"{{\raggedright\noindent {escape(note)}\par}}" for note in notes]
    return "\n".join([*lines, r"\endgroup", ""])
