"""MkDocs hook: `<!-- api: PACKAGE -->` becomes the reference of every name in that package's `__all__`."""

import importlib
import re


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
