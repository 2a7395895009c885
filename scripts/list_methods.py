"""Remake the tables of docs/methods.md from the declarations: `python scripts/list_methods.py`."""

import re
from pathlib import Path

from train.catalogue.declaration import Declaration
from train.catalogue.methods import STANDING, TRACKING
from train.methods.settings import flag_of

PAGE = Path(__file__).parents[1] / "docs" / "methods.md"
# The page explains these.
_SHORT = {
    "every link, for any objective": "anywhere",
    "every link, for the built-in objectives": "built-in objectives",
    "the relay link, for ee with no rate weights": "the paper's case",
}


def _table(methods: dict[str, Declaration]) -> str:
    lines = ["| method | what it is | what it knows | where it works | settings |", "|---|---|---|---|---|"]
    for name, each in methods.items():
        title = f"**`{name}`**" if each.is_default else f"`{name}`"
        settings = ", ".join(f"`{flag_of(field)}`" for field in each.settings)
        knows = "" if each.knows == Declaration.knows else each.knows
        where = _SHORT.get(each.coverage(), each.coverage())
        lines.append(f"| {title} | {each.what} | {knows} | {where} | {settings} |")
    return "\n".join(lines) + "\n"


def current_page() -> str:
    """The page, with its two tables as the declarations give them."""
    tables = iter([_table(STANDING), _table(TRACKING)])
    return re.sub(r"\| method \|.*\n(?:\|.*\n)*", lambda _: next(tables), PAGE.read_text(encoding="utf-8"))


if __name__ == "__main__":
    PAGE.write_text(current_page(), encoding="utf-8")
