"""A plot travels without its caveats, so each must say when little of the state survived."""

from dataclasses import replace

import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from qiskit import QuantumCircuit

import qudit_learn as ql
from qudit_learn import plots

WARNING = "of the state survives its preparation"


def deep_state():
    circuit = QuantumCircuit(2)
    circuit.ry(0.7, 0)
    for _ in range(20):
        circuit.cz(0, 1)
        circuit.barrier()
    return ql.State.from_circuit(circuit, 3)


STATE = deep_state()
NOISY = {"backend": "fake_fez", "noise_scale": 4, "seed": 1}
RUNS = {
    "learn": lambda: ql.learn(STATE, shots=2000, **NOISY),
    "reconstruct": lambda: ql.reconstruct(STATE, copies=2000, **NOISY),
    "estimate": lambda: ql.estimate(STATE, ql.spin_matrices(3)[2], shots=2000, extrapolate=True, **NOISY),
    "characterize": lambda: ql.characterize(STATE, shots=2000, extrapolate=True, **NOISY),
    "dry run": lambda: ql.learn(STATE, shots=2000, dry_run=True, **NOISY),
}


def words(figure):
    return " ".join(each.get_text() for each in figure.findobj(Text))


@pytest.mark.slow
@pytest.mark.parametrize("name", RUNS)
def test_every_plot_of_a_result_says_so(name):
    result = RUNS[name]()
    owners = [result] if name == "dry run" else [result, result.provenance]
    methods = [getattr(each, method) for each in owners for method in dir(each) if method.startswith("plot")]
    assert methods
    for method in methods:
        text = words(method(STATE) if method.__name__ == "plot_against" else method())
        assert WARNING in text, method
        assert ("Extrapolated to no noise" in text) == (name in ("estimate", "characterize")), method


@pytest.mark.slow
@pytest.mark.parametrize("task", [ql.learn, ql.bell_sample, ql.detect, ql.shadow, ql.characterize])
def test_the_report_and_each_of_its_plots_say_so(task, tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: drawn.append(words(figure)))
    task(STATE, shots=1000, out=tmp_path / "run", **NOISY)
    assert WARNING in ql.write_report(tmp_path / "run").read_text(encoding="utf-8")
    assert len(drawn) > 1 and all(WARNING in text for text in drawn)


@pytest.mark.parametrize(
    ("survival", "line"), [(0.54, "Only 54%"), (1e-4, "Under 1%"), (0.95, ""), (None, "")]
)
def test_only_a_low_survival_is_shown(survival, line):
    found = ql.challenge(2, shots=100, signals=2, backend="ideal", seed=1)
    conditions = replace(found.provenance.conditions, survival=survival)
    found = replace(found, provenance=replace(found.provenance, conditions=conditions))
    record = ql.BellRecord(3, [0, 1], [2, 1], conditions=conditions)
    for figure in (found.plot(), plots.plot_bell_outcomes(record)):
        assert (f"{line} {WARNING}" in words(figure)) == bool(line)
