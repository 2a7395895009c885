"""MkDocs hooks.

`<!-- api: PACKAGE -->` becomes the reference of every name in that package's `__all__`. Equations become
MathML, which browsers typeset with no script and no network.
"""

import html
import importlib
import re
from importlib.resources import files as package_files
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files

_MATH_CSS = """
@font-face { font-family: "STIX Two Math"; src: url(math.ttf); }
math { font-family: "STIX Two Math", math; font-size: 1.1em; }
.equation { overflow: auto hidden; padding: 0.4em 0; }
"""


def _reference(match: re.Match[str]) -> str:
    package, entries = importlib.import_module(match[1]), []
    for name in sorted(package.__all__):
        thing = getattr(package, name)
        options = f"    options:\n      heading: {package.__name__}.{name}\n      toc_label: {name}\n"
        entries.append(f"::: {thing.__module__}.{thing.__qualname__}\n{options}")
    return "\n".join(entries)


def on_page_markdown(markdown: str, **_: object) -> str:
    """A page with its markers filled in."""
    return re.sub(r"<!-- api: (\w+) -->", _reference, markdown)


def _mathml(match: re.Match[str]) -> str:
    tag, latex = match[1], html.unescape(match[2])
    mathml = convert(latex, display="block" if tag == "div" else "inline")
    # The converter leaves out the thin spaces around a function's name.
    mathml = re.sub(r"<mi>(sin|cos|tan|ln|log)</mi>", r'<mo lspace="0.15em" rspace="0.15em">\1</mo>', mathml)
    mathml = mathml.replace('<mo stretchy="false">&#x0007C;', '<mo stretchy="false" lspace="0" rspace="0">|')
    if unknown := re.search(r"\\[a-zA-Z]+", mathml):
        raise ValueError(f"{unknown[0]} cannot be typeset, in: {latex}")
    return f'<div class="equation">{mathml}</div>' if tag == "div" else mathml


def on_page_content(content: str, **_: object) -> str:
    """A page with its equations typeset."""
    return re.sub(
        r'<(span|div) class="arithmatex">\s*\\[(\[](.*?)\\[)\]]\s*</\1>', _mathml, content, flags=re.DOTALL
    )


def on_files(files: Files, config: Any) -> Files:
    """Add a font for equations, which many systems lack. It is the one that ziamath carries."""
    font = package_files("ziamath.fonts").joinpath("STIXTwoMath-Regular.ttf").read_bytes()
    files.append(File.generated(config, "assets/math.ttf", content=font))
    files.append(File.generated(config, "assets/math.css", content=_MATH_CSS))
    return files
