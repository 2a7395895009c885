"""Remake the tables of docs/methods.md from the declarations: `python scripts/list_methods.py`."""

import re
from dataclasses import replace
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


def _where(declared: Declaration) -> str:
    coverage = replace(declared, needs_exact_channel=False).coverage()
    short = _SHORT.get(coverage, coverage)
    return f"{short}, exact channel" if declared.needs_exact_channel else short


def _row(name: str, declared: Declaration) -> str:
    title = f"**`{name}`**" if declared.is_default else f"`{name}`"
    knows = "" if declared.knows == Declaration.knows else declared.knows
    where = _where(declared)
    settings = ", ".join(flag_of(field) for field in declared.settings)
    return f"| {title} | {declared.what} | {knows} | {where} | {settings} |\n".replace("|  |", "| |")


def _table(methods: dict[str, Declaration]) -> str:
    head = "| method | what it is | what it knows | where it works | settings |\n|---|---|---|---|---|\n"
    return head + "".join(_row(name, declared) for name, declared in methods.items())


def current_page() -> str:
    """The page, with its two tables as the declarations give them."""
    tables = iter([_table(STANDING), _table(TRACKING)])
    return re.sub(r"\| method \|.*\n(?:\|.*\n)*", lambda _: next(tables), PAGE.read_text(encoding="utf-8"))


if __name__ == "__main__":
    PAGE.write_text(current_page(), encoding="utf-8")
