"""Imports run one way, down the table of the manual."""

import ast
import re

from support import ROOT


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and (names := node.module.split("."))[0] == "sosmom":
            yield from names[1:2] or (alias.name for alias in node.names)


def test_imports_run_one_way():
    table = re.findall(r"^\| (`.*?) \|", (ROOT / "docs/architecture.md").read_text("utf-8"), re.M)
    order = re.findall(r"`(\w+)", " ".join(table))
    for path in (ROOT / "sosmom").glob("**/*.py"):
        part = path.relative_to(ROOT / "sosmom").parts[0].removesuffix(".py")
        if not part.startswith("__"):
            later = set(order[order.index(part) + 1 :])
            assert not later.intersection(imported_parts(path)), path
