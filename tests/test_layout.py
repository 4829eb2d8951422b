"""Rules on who may know what, beyond those that import-linter holds."""

import ast
import re
from pathlib import Path

import pytest

TESTS = Path(__file__).parent
PACKAGE = TESTS.parent / "qudit_learn"
TASK_WORD = re.compile(r"learn|characteri[sz]|challenge|reconstruct|shadow|detect")
# "estimate" is also an ordinary word, so a variable may have it. A module, an attribute or a function may not.
ESTIMATE_TASK = re.compile(r"(for_|is_)?estimate|Estimating|Expectations")


def nodes(path):
    return ast.walk(ast.parse(path.read_text(encoding="utf-8")))


def identifiers(node):
    if isinstance(node, ast.Constant):
        return []
    values = (value if isinstance(value, list) else [value] for _, value in ast.iter_fields(node))
    return [name for each in values for text in each if isinstance(text, str) for name in text.split(".")]


def imports_a_test(node):
    return isinstance(node, ast.ImportFrom | ast.alias) and any(
        name.startswith("test_") or name == "conftest" for name in identifiers(node)
    )


def knows_a_task(node):
    if isinstance(node, ast.Call) and getattr(node.func, "id", None) in ("isinstance", "issubclass", "type"):
        subject, *classes = map(ast.unparse, node.args)
        return subject.split(".")[-1] == "request" or any("Request" in each for each in classes)
    if isinstance(node, ast.MatchClass):
        return "Request" in ast.unparse(node.cls)
    if isinstance(node, ast.ClassDef) and any("Request" in ast.unparse(base) for base in node.bases):
        return True
    return any(
        TASK_WORD.search(name.lower()) or (ESTIMATE_TASK.fullmatch(name) and not isinstance(node, ast.Name))
        for name in identifiers(node)
    )


def offences(rule, paths):
    return [f"{path.name}:{node.lineno}" for path in paths for node in nodes(path) if rule(node)]


def test_no_test_file_is_imported():
    assert offences(imports_a_test, TESTS.rglob("*.py")) == []


def test_the_tests_mirror_the_package():
    folders = {path.parent.relative_to(TESTS) for path in TESTS.rglob("test_*.py")}
    assert [folder for folder in folders if not (PACKAGE / folder / "__init__.py").exists()] == []
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == {
        folder.parts[0] for folder in folders if folder.parts
    }


@pytest.mark.parametrize("package", ["requests", "compiler", "simulation", "backends"])
def test_nothing_below_a_protocol_knows_a_task(package):
    paths = list((PACKAGE / package).rglob("*.py"))
    assert paths and offences(knows_a_task, paths) == []
    assert [path.name for path in paths if TASK_WORD.search(path.stem)] == []


@pytest.mark.parametrize(
    ("rule", "source"),
    [
        (imports_a_test, "from .test_fit import helper"),
        (imports_a_test, "from tests.plots import test_plots"),
        (imports_a_test, "import tests.plots.test_plots"),
        (knows_a_task, "if request.for_challenge: pass"),
        (knows_a_task, "def place(shadow=False): pass"),
        (knows_a_task, "from ..experiments.estimate import task"),
        (knows_a_task, "isinstance(self.request, Signed)"),
        (knows_a_task, "isinstance(asked, BellRequest)"),
        (knows_a_task, "class Signed(Request): pass"),
    ],
)
def test_the_rules_catch_a_breach(rule, source):
    assert any(map(rule, ast.walk(ast.parse(source))))
