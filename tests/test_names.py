"""A class's name is enough to find it."""

import ast
from collections import defaultdict

from tests.support import ROOT

SERVICE = ROOT / "service/ouvol"


def test_no_two_classes_share_a_name():
    places = defaultdict(list)
    for file in SERVICE.rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.ClassDef):
                places[node.name.lstrip("_")].append(f"{file.relative_to(SERVICE)}:{node.lineno}")
    assert "Model" in places
    shared = {name: found for name, found in places.items() if len(found) > 1}
    assert shared == {}
