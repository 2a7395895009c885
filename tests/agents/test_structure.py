import re

from tests.cases import ROOT

FOLDERS = ["networks", "rules", "tasks", "learning", "compat", "policies"]


def test_each_folder_imports_only_those_before_it():
    for number, folder in enumerate(FOLDERS):
        source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "agents" / folder).glob("*.py"))
        imported = set(re.findall(r"from agents\.(\w+)", source))
        assert imported and not imported & set(FOLDERS[number + 1 :]), folder
