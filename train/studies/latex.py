"""Tables as LaTeX that pdflatex compiles with no package."""

import re
import textwrap
import unicodedata
from collections.abc import Sequence

_TITLE_CHARACTERS, _CELL_CHARACTERS = 14, 30  # longer text wraps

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


def _cell(text: str, characters: int, align: str, place: str) -> str:
    """Text in lines of so many characters, level with its row at the top ("t") or the bottom ("b")."""
    lines = [escape(line) for line in textwrap.wrap(text, characters, break_on_hyphens=False)]
    if align == "r":
        lines = [re.sub("^-", "$-$", line) for line in lines]
    if len(lines) < 2:
        return "".join(lines)
    return rf"\begin{{tabular}}[{place}]{{@{{}}{align}@{{}}}}" + r"\\ ".join(lines) + r"\end{tabular}"


def latex_table(
    header: Sequence[str], rows: Sequence[Sequence[str]], labels: int, notes: Sequence[str]
) -> str:
    """A table in small type, scaled down to the line's width if the document loads `graphicx`.

    Args:
        header: The columns' titles.
        rows: The cells of each row.
        labels: How many columns, from the left, are text; the rest are figures.
        notes: Sentences that go below.
    """
    aligns = "l" * labels + "r" * (len(header) - labels)

    def line(cells: Sequence[str], characters: int, place: str) -> str:
        pairs = zip(cells, aligns, strict=True)
        return " & ".join(_cell(text, characters, align, place) for text, align in pairs) + r" \\"

    lines = [
        r"\par\begingroup\footnotesize\setlength{\tabcolsep}{3pt}%",
        rf"\setbox2=\hbox{{\begin{{tabular}}{{{aligns}}}",
        r"\hline",
        line(header, _TITLE_CHARACTERS, "b"),
        r"\hline",
        *(line(row, _CELL_CHARACTERS, "t") for row in rows),
        r"\hline",
        r"\end{tabular}}%",
        r"\ifdim\wd2>\linewidth\ifdefined\resizebox\setbox2=\hbox{\resizebox{\linewidth}{!}{\box2}}\fi\fi",
        r"\noindent\hbox to\linewidth{\hfil\box2\hfil}\par\smallskip",
        *(rf"{{\raggedright\noindent {escape(note)}\par}}" for note in notes),
        r"\endgroup",
    ]
    return "\n".join(lines) + "\n"
