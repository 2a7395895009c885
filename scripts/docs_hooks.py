"""MkDocs hooks.

`<!-- api: PACKAGE -->` becomes the reference of every name in that package's `__all__`. Equations become
MathML, which browsers typeset with no script and no network.
"""

import html
import importlib
import re

from latex2mathml.converter import convert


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
    if unknown := re.search(r"\\[a-zA-Z]+", mathml):
        raise ValueError(f"{unknown[0]} cannot be typeset, in: {latex}")
    return f'<div style="overflow-x: auto; margin: 1em 0">{mathml}</div>' if tag == "div" else mathml


def on_page_content(content: str, **_: object) -> str:
    """A page with its equations typeset."""
    return re.sub(
        r'<(span|div) class="arithmatex">\s*\\[(\[](.*?)\\[)\]]\s*</\1>', _mathml, content, flags=re.DOTALL
    )
