import re
from pkgutil import resolve_name

from tests.cases import ROOT


def test_every_name_in_the_map_of_equations_exists():
    page = (ROOT / "docs" / "equations.md").read_text(encoding="utf-8")
    names = re.findall(r"`(\w+(?:\.\w+)+)`", page)
    assert len(names) > 30 and all(resolve_name(name) is not None for name in names)
