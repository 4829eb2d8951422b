"""OpenQASM as other tools write it."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, qasm3, transpile
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap, PassManager
from qiskit.transpiler.passes import ApplyLayout, EnlargeWithAncilla, FullAncillaAllocation, SetLayout

import qudit_learn as ql
from tests import reference
from tests.qasm.qasm_reference import (
    ONE,
    SWAP,
    SX,
    V2,
    V3,
    X,
    Y,
    Z,
    check,
    control,
    density,
    load,
    phase,
    turn,
    u,
)

START = "U(1.1, 0.4, 0) q[0]; U(0.7, -0.9, 0) q[1];\n"
STEPS = [(u(1.1, 0.4, 0), [0]), (u(0.7, -0.9, 0), [1])]
PAIR = density(2, *STEPS, (control(X), [0, 1]))


def axis(angle):
    return np.cos(angle) * X + np.sin(angle) * Y


def pair():
    circuit = QuantumCircuit(2)
    circuit.u(1.1, 0.4, 0, 0)
    circuit.u(0.7, -0.9, 0, 1)
    circuit.cx(0, 1)
    return circuit


def laid_out(circuit, layout, width):
    """The layout stage of `transpile`, which is slow to start."""
    device = CouplingMap.from_full(width)
    return PassManager(
        [SetLayout(layout), FullAncillaAllocation(device), EnlargeWithAncilla(), ApplyLayout()]
    ).run(circuit)


@pytest.mark.parametrize("dumps", [qasm2.dumps, qasm3.dumps])
def test_physical_qubits_and_delays(tmp_path, dumps):
    circuit = laid_out(pair(), [3, 1], 5)
    circuit.delay(100, [0, 3])
    circuit.delay(250, 1)
    check(tmp_path, dumps(circuit), PAIR, qubits=[3, 1])


@pytest.mark.slow
@pytest.mark.parametrize("dumps", [qasm2.dumps, qasm3.dumps])
@pytest.mark.parametrize("schedule", [None, "alap"])
def test_qiskits_exports_for_a_device(tmp_path, dumps, schedule):
    device, circuit = GenericBackendV2(5, ["ecr", "rz", "sx", "x"], seed=1), pair()
    circuit.measure_all()
    compiled = transpile(
        circuit, device, initial_layout=[3, 1], scheduling_method=schedule, optimization_level=1
    )
    check(tmp_path, dumps(compiled), PAIR, qubits=[3, 1])


def test_a_qubit_object_is_a_wire_of_the_transpiled_circuit(caplog):
    compiled = laid_out(pair(), [1, 0], 2)
    for qubits in ([0, 1], [compiled.qubits[1], compiled.qubits[0]]):
        np.testing.assert_allclose(
            ql.State.from_circuit(compiled, qubits=qubits).density_matrix(), PAIR, atol=1e-9
        )
    assert "wire 1 of the transpiled" in caplog.text


def test_a_qubit_of_the_original_circuit_follows_the_layout():
    circuit = pair()
    compiled = laid_out(circuit, [3, 1], 4)
    for qubits in (circuit.qubits, [compiled.qubits[3], compiled.qubits[1]]):
        np.testing.assert_allclose(
            ql.State.from_circuit(compiled, qubits=qubits).density_matrix(), PAIR, atol=1e-9
        )
    with pytest.raises(ql.InputError, match="not in the circuit"):
        ql.State.from_circuit(circuit, qubits=[compiled.qubits[3]])


def test_brakets_gates(tmp_path):
    gates = {
        "i": ONE, "v": SX, "si": phase(-np.pi / 2), "vi": SX.conj().T, "ti": phase(-np.pi / 4),
        "phaseshift(0.3)": phase(0.3), "gpi(0.4)": axis(0.4), "gpi2(0.5)": turn(axis(0.5), np.pi / 2),
        "prx(0.6, 0.2)": turn(axis(0.2), 0.6), "cnot": control(X), "cv": control(SX),
        "xx(0.3)": turn(np.kron(X, X), 0.3), "yy(0.4)": turn(np.kron(Y, Y), 0.4), "zz(0.5)": turn(np.kron(Z, Z), 0.5),
        "xy(0.7)": turn(np.kron(X, X) + np.kron(Y, Y), -0.35), "iswap": SWAP @ np.diag([1, 1j, 1j, 1]),
        "pswap(0.8)": SWAP @ np.diag(np.exp([0, 0.8j, 0.8j, 0])), "ecr": (np.kron(X, ONE) - np.kron(Y, X)) / 2**0.5,
        "ms(0.1, 0.9, 1.2)": turn(np.kron(axis(0.1), axis(0.9)), 1.2), "cphaseshift(0.2)": control(phase(0.2)),
        "cphaseshift00(0.3)": np.diag(np.exp([0.3j, 0, 0, 0])), "cphaseshift01(0.5)": np.diag(np.exp([0, 0.5j, 0, 0])),
        "cphaseshift10(0.7)": np.diag(np.exp([0, 0, 0.7j, 0])),
    }  # fmt: skip
    body = "".join(f"{name} q[1]{', q[0]' * (len(matrix) > 2)};\n" for name, matrix in gates.items())
    text = f"OPENQASM 3.0;\nqubit[2] q;\n{START}#pragma braket verbatim\nbox{{{body}}}\n#pragma braket result state_vector"
    check(tmp_path, text, density(2, *STEPS, *((m, [1, 0][: len(m) // 2]) for m in gates.values())))


@pytest.mark.parametrize(
    ("head", "tail", "steps"),
    [
        (V3, "sxdg q[1];", [(SX.conj().T, [1])]),
        (V3 + "gate g(theta, phi) a { ry(theta) a; rz(phi) a; }", "g(1, 0.3) q[0];", [(u(1, 0.3, 0), [0])]),
        (V2 + "opaque delay(t) a; gate f a { x a; } gate g a { sx a; }", "g q[0];", [(SX, [0])]),
        (V2, "gphase(0.5) q[0],q[1]; gphase(pi/(2)) ; cs q[0], q[1];", [(control(phase(np.pi / 2)), [0, 1])]),
        (V2 + "creg p[1]; creg u[1];", "", []),
        (
            'OPENQASM 2.0; include "hqslib1.inc"; opaque delay(t) a;',
            "U1q(1/2*pi, 0.5^2) q[0]; delay(8.0) q[1]; RZZ(0.3) q[0], q[1]; ZZ q[0], q[1]; Rz(0.2) q[1];",
            [
                (turn(axis(0.25), np.pi / 2), [0]),
                (turn(np.kron(Z, Z), 0.3 + np.pi / 2), [0, 1]),
                (phase(0.2), [1]),
            ],
        ),
    ],
    ids=["cirq", "argument order", "opaque delay", "pennylane", "register names", "tket"],
)
def test_small_dialects(tmp_path, head, tail, steps):
    check(tmp_path, f"{head}\nqreg q[2];\n{START}{tail}", density(2, *STEPS, *steps))


@pytest.mark.parametrize("condition", ["m[1]==1", "m!=0"])
def test_conditions_that_tools_add_to_version_2(tmp_path, condition):
    text = f"{V2}qreg q[2]; creg m[2];\n{START}measure q[1] -> m[1];\nif({condition}) rx(1/2) q[0];"
    rho = np.cos(0.35) ** 2 * density(1, STEPS[0]) + np.sin(0.35) ** 2 * density(
        1, STEPS[0], (turn(X, 0.5), [0])
    )
    check(tmp_path, text, rho, qubits=[0])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (V3 + "qubit q;\nry(1/2*pi) q;", "line 4: 1/2 divides integers"),
        (V3 + "qubit q;\nry(2^3) q;", "line 4: ^ is the exclusive or"),
        (V3 + "qubit q;\npow(0.5) @ p(4) q;", "line 4: a fractional power"),
        (V3 + "qubit[2] q;\nctrl @ U(1, 2, 3) q[0], q[1];", "line 4: this modifier"),
        (V3 + "qubit q;\nangle a = -1.0;", "line 4: an angle variable is wrapped"),
        (V3 + "qubit q; bit c;\nx q; c = measure q; x q;", "Cirq"),
        (V2 + "qreg q[1]; creg c[1];\nx q[0];\nmeasure q[0] -> c[0];\nx q[0];", "Cirq"),
        (V2 + "opaque delay(t) a; qreg q[1];\ndelay(20) q[0];", "line 4: OpenQASM 2 keeps no unit"),
        (V3 + "h $2;", "--qubits"),
    ],
    ids=range(9),
)
def test_what_can_mean_two_things_gets_one_notice(tmp_path, caplog, text, message):
    load(tmp_path, text)
    assert [message in notice for notice in caplog.messages] == [True]


def test_a_modifier_needs_no_spaces(tmp_path):
    (path := tmp_path / "tight.qasm").write_text(
        'OPENQASM 3; include "stdgates.inc"; qubit q; h q; inv@pow(0.5)@z q;'
    )
    assert ql.State.load(path).density_matrix()[1, 0] == pytest.approx(-0.5j)


def test_a_condition_inside_a_measured_loop_runs_on_aer(tmp_path):
    (path := tmp_path / "loop.qasm").write_text(
        """OPENQASM 3; include "stdgates.inc"; qubit[2] q; bit c; bit e;
        h q[0]; c = measure q[0];
        while (c) { x q[1]; e = measure q[1]; if (e) { ry(1.3) q[1]; } h q[0]; c = measure q[0]; }
        rx(0.4) q[1];"""
    )
    state = ql.State.load(path, qubits=[1])
    squares = ql.estimate_squares(ql.bell_sample(state, shots=4000, seed=1)).values
    assert np.abs(squares - reference.amplitudes(state.density_matrix(), 2) ** 2).max() < reference.tolerance(
        4000, 4
    )
