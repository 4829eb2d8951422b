"""Observables of a transpiled circuit, against Qiskit's own statevector."""

import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import SparseObservable, SparsePauliOp, Statevector
from qiskit.transpiler import CouplingMap

import qudit_learn as ql
from tests.experiments.estimate.expectation_checks import assert_right

MODEL = SparsePauliOp(["IIZ", "IYX", "ZIY"], [1, 0.5, -0.8])
QUICK = {"shots": 4000, "backend": "ideal", "seed": 1}


def original():
    circuit = QuantumCircuit(3)
    circuit.u(2.6, 0.4, 0, 0)
    circuit.u(1.2, 1.3, 0, 1)
    circuit.cx(0, 2)
    circuit.rx(0.9, 0)
    return circuit


def placed(width, layout):
    return transpile(
        original(), coupling_map=CouplingMap.from_line(width), initial_layout=layout, seed_transpiler=1
    )


def test_a_swap_that_became_a_layout(caplog, tmp_path):
    circuit = QuantumCircuit(2)
    circuit.x(0)
    circuit.swap(0, 1)
    isa = transpile(circuit, basis_gates=["x", "cx"], optimization_level=2)
    state, applied = ql.State.from_circuit(isa), SparsePauliOp("IZ").apply_layout(isa.layout)
    for found in (
        ql.estimate(state, applied, laid_out=True, **QUICK),
        ql.estimate(state, "IZ", laid_out=False, **QUICK),
        ql.estimate(state, "ZZ", **QUICK),
    ):
        assert found.values == (-1 if found.names == ("ZZ",) else 1) and not found.caveats
    assert not caplog.text
    unsure = ql.estimate(state, applied, out=tmp_path / "run", **QUICK)
    assert unsure.values == -1 and ql.load(tmp_path / "run").caveats == unsure.caveats
    assert all(
        f"laid_out={each}" in text for each in (True, False) for text in (caplog.text, unsure.caveats[0])
    )


@pytest.mark.parametrize(("width", "layout", "option"), [(3, [1, 2, 0], True), (5, [4, 0, 2], None)])
@pytest.mark.parametrize("d", [2, 8])
def test_every_form_on_physical_qubits(width, layout, option, d):
    isa = placed(width, layout)
    applied, state = MODEL.apply_layout(isa.layout), ql.State.from_circuit(isa, d, 3 if d == 2 else 1)
    forms = [applied, SparseObservable(applied), applied.to_matrix(), applied.paulis[0].to_label()]
    exact = [Statevector(original()).expectation_value(each).real for each in [MODEL] * 3 + [MODEL[0]]]
    found = ql.estimate(state, forms, laid_out=option, **QUICK)
    assert_right(found, exact)
    assert not found.caveats


def test_a_qutrit_on_a_wider_device():
    circuit = QuantumCircuit(2)
    circuit.x(1)
    isa = transpile(circuit, coupling_map=CouplingMap.from_line(4), initial_layout=[3, 1])
    applied = SparsePauliOp(["ZI", "IZ"], [1, 0.25]).apply_layout(isa.layout)
    assert ql.estimate(ql.State.from_circuit(isa, 3), applied, **QUICK).values == pytest.approx(-0.75)


def test_what_cannot_be_read_is_refused():
    first, second = (placed(6, layout) for layout in ([0, 1, 2], [3, 4, 5]))
    state, applied = ql.State.from_circuit(first), MODEL.apply_layout(first.layout)
    for states, observable, option, message in [
        (state, "ZIIIII", None, r"physical qubit\(s\) \[5\]"),
        (state, applied, False, "Leave out laid_out"),
        (ql.State.from_circuit(second), MODEL, True, "apply_layout"),
        ([state, ql.State.from_circuit(second)], applied, None, "different ones"),
        (ql.states.random_state(2, n=3, seed=1), MODEL, True, "not made from a Qiskit circuit"),
        (state, MODEL, "no", "laid_out"),
    ]:
        with pytest.raises(ql.InputError, match=message):
            ql.estimate(states, observable, laid_out=option, **QUICK)
