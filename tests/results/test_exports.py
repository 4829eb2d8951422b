"""Every public result writes JSON in the same way."""

import inspect
import json
import math
from pathlib import Path

import pytest

import qudit_learn as ql
from qudit_learn._display import Displayed

STATE = ql.states.random_state(3, seed=2)
PUBLIC = {name: getattr(ql, name) for name in ql.__all__}
RESULTS = [
    name
    for name, kind in PUBLIC.items()
    if inspect.isclass(kind) and (issubclass(kind, Displayed) or hasattr(kind, "to_dict"))
]
EXAMPLES = {
    "Advantage": lambda: ql.Advantage(rows=({"copies": None},), alpha=0.01, power=0.9, trials=30, seed=1),
    "Amplitudes": lambda: ql.learn(STATE, shots=500, seed=1),
    "Challenge": lambda: ql.challenge(4, n=[1], shots=60, signals=2, seed=1),
    "Detection": lambda: ql.detect(STATE, shots=200, seed=1),
    "Expectations": lambda: ql.estimate(STATE, ql.spin_matrices(3)[2], shots=200, seed=1),
    "Forecast": lambda: ql.learn(STATE, shots=500, dry_run=True),
    "Pending": lambda: ql.Pending(Path("run"), ("a", "b")),
    "Plan": lambda: ql.plan(2),
    "Properties": lambda: ql.characterize(ql.states.ghz_state(2, 2), shots=400, seed=1),
    "Shadow": lambda: ql.shadow(STATE, shots=200, seed=1),
    "Stabilizers": lambda: EXAMPLES["Properties"]().stabilizers(),
    "StateFit": lambda: ql.fit_state(counts={"X": [50, 50], "Y": [90, 10], "Z": [40, 60]}),
    "Sweep": lambda: ql.Sweep(Path("grid"), ({"state": "a", "epsilon": 0.25},)),
}


def strictly(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_the_examples_cover_the_public_results():
    assert set(RESULTS) == set(EXAMPLES)


@pytest.mark.parametrize("name", RESULTS)
def test_to_json_returns_and_writes_to_dict(name, tmp_path):
    result, path = EXAMPLES[name](), tmp_path / "result.json"
    assert isinstance(result, PUBLIC[name])
    assert result.to_json(path) == result.to_json() == path.read_text(encoding="utf-8")
    assert strictly(result.to_json()) == json.loads(json.dumps(result.to_dict()))


def test_numbers_that_json_cannot_hold_become_null():
    sweep = ql.Sweep(Path("grid"), ({"a": math.nan, "b": (math.inf, 0.5)},))
    assert strictly(sweep.to_json())["rows"] == [{"a": None, "b": [None, 0.5]}]


def test_stabilizers_export_their_generators():
    found = strictly(EXAMPLES["Stabilizers"]().to_json())
    labels = {row["label"] for row in found["stabilizers"]}
    assert found["complete"] and len(labels) == 2 and labels <= {"XX", "YY", "ZZ"}
