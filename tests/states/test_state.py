import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, qasm3, qpy, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.random import random_circuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import DensityMatrix, Statevector, partial_trace
from qiskit.transpiler import CouplingMap

import qudit_learn as ql
from tests import reference
from tests.example_states import dynamic_circuit

HEAD = 'OPENQASM 2.0;\ninclude "qelib1.inc";\n'


def assert_state(state, rho):
    np.testing.assert_allclose(state.density_matrix(), rho, atol=1e-8)
    np.testing.assert_allclose(state.conjugate().density_matrix(), np.conj(rho), atol=1e-8)


def load(tmp_path, text, encoding="utf-8", **options):
    (tmp_path / "state.qasm").write_bytes(text.encode(encoding))
    return ql.State.load(tmp_path / "state.qasm", **options)


def test_traced_qubits_in_any_order():
    circuit = random_circuit(4, 5, seed=2)
    reduced = partial_trace(Statevector(circuit), [0, 2])
    assert_state(ql.State.from_circuit(circuit, qubits=[1, 3]), reduced.data)
    assert_state(ql.State.from_circuit(circuit, qubits=[3, 1]), reduced.reverse_qargs().data)


@pytest.mark.parametrize(("d", "n", "rank"), [(3, 1, 1), (5, 1, 3), (3, 2, 2), (4, 1, 4)])
def test_arrays_and_the_circuits_that_prepare_them(d, n, rank, rng):
    rho = reference.random_density(d**n, rng, rank)
    state = ql.State.from_density_matrix(DensityMatrix(rho), n=n)
    assert (state.d, state.n) == (d, n)
    assert_state(state, rho)
    assert_state(ql.State.from_circuit(state.to_circuit(), d, n, qubits=range(state.num_qubits)), rho)
    np.testing.assert_allclose(ql.exact_amplitudes(state), reference.amplitudes(rho, d, n), atol=1e-10)


def test_a_transpiled_circuit_is_read_through_its_layout():
    circuit = random_circuit(3, 5, seed=4)
    device = GenericBackendV2(40, coupling_map=CouplingMap.from_line(40), seed=1)
    compiled = transpile(circuit, device, initial_layout=[30, 27, 29], seed_transpiler=1)
    assert_state(ql.State.from_circuit(compiled), DensityMatrix(circuit).data)
    assert_state(
        ql.State.from_circuit(compiled, qubits=[2]), partial_trace(Statevector(circuit), [0, 1]).data
    )


def test_final_measurements_and_idle_wires_are_dropped(caplog):
    circuit = QuantumCircuit(200, 300)
    circuit.rx(0.4, 150)
    circuit.measure_all()
    state = ql.State.from_circuit(circuit, qubits=[150])
    assert (state.to_circuit().num_qubits, state.to_circuit().num_clbits) == (1, 0)
    assert "200 final measurements" in caplog.text
    assert circuit.count_ops()["measure"] == 200


@pytest.mark.parametrize("kind", ["register", "expression", "switch", "for", "while"])
def test_control_flow_is_averaged_and_each_copy_draws_its_own_outcomes(kind):
    circuit, rho = dynamic_circuit(kind)
    state = ql.State.from_circuit(circuit, qubits=[0])
    assert_state(state, rho)
    squares = ql.estimate_squares(ql.bell_sample(state, shots=20_000, seed=1)).values
    assert np.abs(squares - reference.amplitudes(rho, 2) ** 2).max() < reference.tolerance(20_000, 4)


def test_every_file_format(tmp_path):
    circuit = QuantumCircuit(3)
    circuit.sx(0)
    circuit.u(0.3, 0.8, 1.4, 1)
    circuit.rzz(0.6, 0, 1)
    circuit.swap(1, 2)
    rho = DensityMatrix(circuit).data
    with (tmp_path / "c.qpy").open("wb") as stream:
        qpy.dump(circuit, stream)
    np.save(tmp_path / "vector.npy", Statevector(circuit).data)
    np.save(tmp_path / "matrix.npy", rho)
    for name in ("c.qpy", "vector.npy", "matrix.npy"):
        assert_state(ql.State.load(tmp_path / name), rho)
    for text in (qasm2.dumps(circuit), qasm3.dumps(circuit)):
        for encoding, end in [("utf-8-sig", "\r\n"), ("utf-16", "\r"), ("utf-16-be", "\n"), ("cp1252", "\n")]:
            assert_state(load(tmp_path, ("// café\n" + text).replace("\n", end), encoding), rho)


def test_a_files_own_gate_wins_over_the_standard_one(tmp_path):
    state = load(tmp_path, HEAD + "gate sx a { ry(0.8) a; s a; }\nqreg q[1];\nsx q[0];")
    vector = np.array([np.cos(0.4), 1j * np.sin(0.4)])
    rho = np.outer(vector, vector.conj())
    assert_state(state, rho)
    squares = ql.estimate_squares(ql.bell_sample(state, shots=20_000, seed=1)).values
    assert np.abs(squares - reference.amplitudes(rho, 2) ** 2).max() < reference.tolerance(20_000, 4)


DOUBLING = "gate g0 a { x a; }\n" + "".join(f"gate g{k + 1} a {{ g{k} a; g{k} a; }}\n" for k in range(60))
NESTING = "gate g0 a { x a; }\n" + "".join(f"gate g{k + 1} a {{ g{k} a; }}\n" for k in range(3000))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD + "qreg q[1];\n// note\nh r[0];", r"state.qasm: line 5: 'r'"),
        ('OPENQASM 3;\ninclude "stdgates.inc";\nqubit q;\nh q\nx q;', "line [45]"),
        ('OPENQASM 3;\ninclude "stdgates.inc";\nqubit q;\nh r;', "line 4"),
        (HEAD + "qreg q[4000000000];", "past the limit"),
        (HEAD + DOUBLING + "qreg q[1]; g60 q[0];", "expands"),
        (HEAD + NESTING + "qreg q[1]; g3000 q[0];", "nest"),
        ('OPENQASM 3;\ninclude "stdgates.inc";\nqubit q;\nfor int i in [0:1000000000] { h q; }', "expands"),
        (HEAD + "opaque magic a;\nqreg q[1]; magic q[0];", "'magic' is opaque"),
        ("", "empty"),
    ],
    ids=range(9),
)
def test_bad_files(tmp_path, text, message):
    with pytest.raises(ql.InputError, match=message):
        load(tmp_path, text)


def test_pickled_arrays_are_refused(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{}, 1], dtype=object))
    with pytest.raises(ql.InputError, match=r"not a \.npy array of numbers"):
        ql.State.load(tmp_path / "objects.npy")


def test_bad_states():
    spread, unbound, broken = QuantumCircuit(2), QuantumCircuit(1), QuantumCircuit(1)
    spread.h([0, 1])
    unbound.rx(Parameter("theta"), 0)
    broken.rx(np.nan, 0)
    for make, message in [
        (lambda: ql.State.from_circuit(spread, 3), "weight 0.25 on levels"),
        (lambda: ql.State.from_circuit(spread, 5), "needs 3 qubits"),
        (lambda: ql.State.from_circuit(spread, qubits=[0, 0]), "once"),
        (lambda: ql.State.from_circuit(unbound), "unbound parameters: theta"),
        (lambda: ql.State.from_circuit(broken), "NaN"),
        (lambda: ql.State.from_vector([1, 1]), "not normalised"),
        (lambda: ql.State.from_vector([1, np.nan]), "NaN"),
        (lambda: ql.State.from_vector([0, 0, 0, 1], 3), "levels"),
        (lambda: ql.State.from_vector([1, 0, 0], n=2), "not 2 qudit"),
        (lambda: ql.State.from_density_matrix(np.diag([1.2, -0.2])), "not positive"),
        (lambda: ql.State.from_density_matrix([[0.5, 0.1], [0.3, 0.5]]), "not Hermitian"),
        (lambda: ql.State.from_density_matrix(np.eye(2)), "trace"),
    ]:
        with pytest.raises(ql.InputError, match=message):
            make()
