"""The package as seen from outside: its released names, its types and its examples."""

import ast
import doctest
import inspect
import re
import subprocess
import sys
from collections import Counter, defaultdict
from pathlib import Path

import pytest
import typer.main

import qudit_learn as ql
from qudit_learn.backends.profile import BackendOptions, Profile
from qudit_learn.cli import app

ROOT = Path(__file__).parents[1]
TASKS = [
    "learn",
    "bell_sample",
    "detect",
    "shadow",
    "challenge",
    "reconstruct",
    "estimate",
    "characterize",
    "QuditCircuit",
    "QuditOperator",
    "spin_matrices",
    "fit_state",
    "local_points",
    "analyze",
    "load",
    "resume",
    "plan",
    "sweep",
    "advantage",
]
USER_SCRIPT = """
from typing import assert_type

import qudit_learn as ql

state = ql.states.random_state(3)
assert_type(ql.learn(state, epsilon=0.2, twirling=False), ql.Amplitudes)
assert_type(ql.learn(state).reliable, bool)
assert_type(ql.learn(state, dry_run=True), ql.Forecast)
assert_type(ql.learn(state, wait=False), ql.Amplitudes | ql.Pending)
assert_type(ql.detect(state, shots=9, pairs_per_shot="auto"), ql.Detection)
assert_type(ql.shadow(state, shots=9, dry_run=True), ql.Forecast)
assert_type(ql.analyze(ql.bell_sample(state, shots=9)), ql.Amplitudes)
assert_type(ql.challenge(4, n=[2, 5], shots=9, noise_scale=3), ql.Challenge)
assert_type(ql.reconstruct(state, copies=900, rank=1), ql.StateFit)
assert_type(ql.estimate([state], ['XX'], shots=9), ql.Expectations)
assert_type(ql.estimate(state, 'XX', dry_run=True), ql.Forecast)
ql.estimate(state, 'XX', shot=9)  # error
ql.learn(state, twirlng=False)  # error
ql.detect(state, shots=9, max_qpu_seconds="60")  # error
ql.plan(3, epsilon=0.2, pair_per_shot=2)  # error
ql.sweep({"a": state}, shots=9, out="a", sign=False)  # error
ql.learn(state).fidelty  # error
ql.load("run").values  # error
ql.resume("run").values  # error
ql.lern  # error
ql.learn(state, dry_run=True, twirlng=False)  # error
ql.shadow(state, wait=False, shot=9)  # error
"""


def test_a_users_script_is_type_checked(tmp_path):
    (script := tmp_path / "script.py").write_text(USER_SCRIPT)
    found = subprocess.run(
        [sys.executable, "-m", "mypy", script], cwd=ROOT, capture_output=True, text=True
    ).stdout
    expected = {number for number, line in enumerate(USER_SCRIPT.splitlines(), 1) if line.endswith("# error")}
    assert set(map(int, re.findall(r"script.py:(\d+): error", found))) == expected, found


def test_importing_loads_nothing_heavy():
    program = "import sys, qudit_learn; print({'numpy', 'qiskit', 'matplotlib'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "set()\n"


def documented_items():
    """Every public function, class and method that the reference shows with an example, and every task."""
    found = {name: getattr(ql, name) for name in TASKS}
    for module in (ql, ql.states, ql.circuits, ql.phase_space, ql.estimators, ql.plots):
        for name in module.__all__:
            item = getattr(module, name)
            members = [key for key in vars(item) if key[0] != "_"] if inspect.isclass(item) else []
            for key, each in [(name, item), *((f"{name}.{key}", getattr(item, key)) for key in members)]:
                if ">>>" in (each.__doc__ or ""):
                    found[key] = each
    return found


@pytest.mark.parametrize("name", documented_items())
def test_the_examples_in_docstrings(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = documented_items()[name].__doc__
    failed, tried = doctest.DocTestRunner().run(
        doctest.DocTestParser().get_doctest(text, {"ql": ql}, name, None, 0)
    )
    assert (failed, tried > 0) == (0, True)


def test_no_subpackage_reads_anothers_private_attributes():
    defined, used = defaultdict(set), []
    for path in (ROOT / "qudit_learn").rglob("*.py"):
        home = path.relative_to(ROOT / "qudit_learn").parts[0]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.FunctionDef):
                defined[node.name].add(home)
            elif isinstance(node, ast.AnnAssign) and isinstance(node.target, ast.Name):
                defined[node.target.id].add(home)
            elif isinstance(node, ast.Attribute) and re.match("_[a-z]", node.attr):
                if ast.unparse(node.value) == "self":
                    defined[node.attr].add(home)
                else:
                    used.append((home, node.attr))
    assert len(used) > 10
    assert {(home, name) for home, name in used if defined[name] and home not in defined[name]} == set()


def test_a_class_name_stands_once():
    sources = (path.read_text(encoding="utf-8") for path in (ROOT / "qudit_learn").rglob("*.py"))
    names = Counter(name for text in sources for name in re.findall(r"^class ([A-Z]\w*)", text, re.MULTILINE))
    assert len(names) > 100
    assert [name for name, count in names.items() if count > 1] == []


def test_every_command_on_a_backend_takes_every_option_of_its_function():
    commands = typer.main.get_command(app).commands
    for name, command in commands.items():
        flags = {option.name for option in command.params}
        function = getattr(ql, name) if name in TASKS else ql.learn
        shared = set(inspect.signature(function).parameters) & {"delta", "mitigate"}
        assert "backend" not in flags or flags >= {*BackendOptions.__annotations__, *shared}, name
    assert set(BackendOptions.__annotations__) == set(Profile.model_fields) - {"backend"}


def assert_still_accepts(function, released):
    """Each released parameter is there, in its place if it is positional, and with its default."""
    arguments = ast.parse(f"def f({released}): ...").body[0].args
    now = {name: each for name, each in inspect.signature(function).parameters.items() if name != "self"}
    assert [each.arg for each in arguments.args] == list(now)[: len(arguments.args)]
    defaults = [*zip(arguments.args[::-1], arguments.defaults[::-1], strict=False)]
    for each, default in [*defaults, *zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True)]:
        assert each.arg in now
        if default is not None:
            assert ast.unparse(default) == repr(now[each.arg].default)


@pytest.mark.parametrize("page", sorted(ROOT.glob("tests/released/*-api.txt")), ids=lambda page: page.stem)
def test_released_names_stay(page):
    for line in page.read_text(encoding="utf-8").splitlines():
        if line.startswith("## "):
            module = ql if line == "## ql" else getattr(ql, line.removeprefix("## ql."))
        elif entry := re.fullmatch(r" *- `(\.?)(\w+)(?:\((.*)\))?`", line):
            if not entry[1]:
                item = owner = getattr(module, entry[2])
            else:
                item = getattr(owner, entry[2])
            if entry[3]:
                assert_still_accepts(item, entry[3])
        else:
            assert set(re.findall(r"`(\w+)`", line)) <= {
                *dir(owner),
                *getattr(owner, "__dataclass_fields__", ()),
            }


@pytest.mark.parametrize("page", sorted(ROOT.glob("tests/released/*-cli.txt")), ids=lambda page: page.stem)
def test_released_flags_stay(page):
    commands = typer.main.get_command(app).commands
    rows = re.findall(r"^\| (`-.*`) \| (.*) \|", page.read_text(encoding="utf-8"), re.MULTILINE)
    assert len(rows) > 30
    for flags, names in rows:
        for name in names.split(", "):
            known = {flag for option in commands[name].params for flag in option.opts + option.secondary_opts}
            assert set(re.findall("`(.*?)`", flags)) <= known
