import numpy as np
import pytest
import scipy.linalg
from qiskit import transpile
from qiskit.quantum_info import Operator
from scipy.stats import unitary_group

import qudit_learn as ql
from tests import reference as ref

DIMENSIONS = [2, 3, 4, 5, 6, 8, pytest.param(16, marks=pytest.mark.slow)]


def gates(d, rng):
    """Each as (method, arguments, matrix, qudits), with the first qudit as the matrix's lowest digit."""
    j, angles, cases = np.arange(d), rng.normal(size=d), []
    omega, single = np.exp(2j * np.pi * np.outer(j, j) / d), unitary_group.rvs(d, random_state=rng)
    for power in sorted({-1, 0, 1, 2, 3, d // 2 + 1}):
        adder = sum(np.kron(ref.displacement(d, power * c, 0), np.diag(j == c)) for c in j)
        cases += [
            ("x", (0, power), ref.displacement(d, power, 0), [0]),
            ("z", (0, power), ref.displacement(d, 0, power), [0]),
            ("controlled_shift", (0, 1, power), adder, [0, 1]),
            ("controlled_phase", (0, 1, power), np.diag(omega.ravel() ** power), [0, 1]),
        ]
    for levels in [(0, d - 1), (d - 1, d // 2 - 1), *(rng.choice(d, 2, replace=False) for _ in range(3))]:
        axis = np.zeros((d, d), dtype=complex)
        axis[levels[1], levels[0]] = np.exp(0.7j)
        cases.append(
            ("rotation", (0, levels, 1.3, 0.7), scipy.linalg.expm(-0.65j * (axis + axis.conj().T)), [0])
        )
    if d < 5:
        double = unitary_group.rvs(d * d, random_state=rng)
        cases.append(("unitary", (double, [0, 1]), double, [0, 1]))
    return [
        *cases,
        ("fourier", (0,), omega.conj() / d**0.5, [0]),
        ("phase", (0, angles), np.diag(np.exp(1j * angles)), [0]),
        ("unitary", (single, 0), single, [0]),
    ]


def circuit_of(d, name, arguments, count):
    circuit = ql.QuditCircuit(d, count)
    getattr(circuit, name)(*arguments)
    return circuit


def on_qubits(matrix, d, count):
    """One gate is the identity wherever one of its qudits is past its last level."""
    size = 1 << (d - 1).bit_length()
    rows = [index % d + index // d * size for index in range(d**count)]
    whole = np.eye(size**count, dtype=complex)
    whole[np.ix_(rows, rows)] = matrix
    return whole


@pytest.mark.parametrize("d", DIMENSIONS)
def test_every_gate_its_inverse_and_its_conjugate(d, rng):
    for name, arguments, matrix, qudits in gates(d, rng):
        circuit, whole = circuit_of(d, name, arguments, len(qudits)), on_qubits(matrix, d, len(qudits))
        for each, exact in (
            (circuit, whole),
            (circuit.inverse(), whole.conj().T),
            (circuit.conjugate(), whole.conj()),
        ):
            found = Operator(each.to_qiskit()).data
            np.testing.assert_allclose(found, exact, atol=1e-8, err_msg=f"{name}{arguments}")


@pytest.mark.parametrize("d", DIMENSIONS)
def test_composed_circuits_make_the_state_that_their_matrices_do(d, rng):
    """Short circuits often act on a qudit that is still in |0⟩, where the compiler takes shortcuts."""
    cases, n = gates(d, rng), 3 if d < 5 else 2
    fourier, adder = cases[-3], next(case for case in cases if case[1] == (0, 1, 1))
    for trial in range(8):
        circuit, tensor = ql.QuditCircuit(d, n), np.eye(d**n, 1).reshape((d,) * n)
        drawn = [cases[k] for k in rng.choice(len(cases), 7)]
        for name, arguments, matrix, qudits in [fourier, adder][: trial % 3] + drawn:
            places, count = rng.permutation(n)[: len(qudits)], len(qudits)
            circuit = circuit.compose(circuit_of(d, name, arguments, count), places)
            moved = np.moveaxis(tensor, places[::-1], range(count))
            moved = (matrix @ moved.reshape(d**count, -1)).reshape(moved.shape)
            tensor = np.moveaxis(moved, range(count), places[::-1])
        vector = tensor.ravel(order="F")
        rho, state = np.outer(vector, vector.conj()), ql.State.from_circuit(circuit)
        np.testing.assert_allclose(state.density_matrix(), rho, atol=1e-8)
        for partner in (state.conjugate(), ql.State.from_circuit(circuit.conjugate())):
            np.testing.assert_allclose(partner.density_matrix(), rho.conj(), atol=1e-8)
        undone = ql.State.from_circuit(circuit.compose(circuit.inverse()))
        assert undone.density_matrix()[0, 0] == pytest.approx(1)


def test_a_state_does_not_follow_later_gates():
    circuit = ql.QuditCircuit(3, 1)
    state, copy = ql.State.from_circuit(circuit), circuit.copy()
    circuit.x(0)
    assert len(copy) == 0
    assert ql.estimate(state, state, shots=100, backend="ideal", seed=1).values == pytest.approx(1)


def test_gate_counts():
    def cz(circuit):
        return transpile(circuit, basis_gates=["cz", "rz", "sx", "x"], seed_transpiler=1).count_ops()["cz"]

    for power in (1, 2):
        assert cz(circuit_of(3, "controlled_shift", (0, 1, power), 2).to_qiskit()) <= 14
    assert cz(ql.states.aklt_state(10).to_circuit()) <= 120


def test_the_drawing_has_a_wire_for_each_qudit():
    circuit = ql.QuditCircuit(5, 2)
    circuit.fourier(0)
    circuit.controlled_shift(0, 1, 2)
    circuit.rotation(1, (0, 3), 0.5)
    first, second = (line for line in str(circuit.inverse()).splitlines() if "qudit_" in line)
    assert "W†" in first and "■" in first and "X^3" in second and "R[0,3](-0.5)" in second


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("x", (2,), "qudit 2"),
        ("z", (-1,), "qudit -1"),
        ("x", (0, 0.5), "power of x"),
        ("controlled_shift", (1, 1), "twice"),
        ("rotation", (0, (0, 3), 1), "level 3"),
        ("rotation", (0, (1, 1), 1), "different levels"),
        ("rotation", (0, (0, 1), np.nan), "theta"),
        ("phase", (0, [1, 2]), "3 real angles"),
        ("unitary", (np.eye(4), 0), "3×3"),
        ("unitary", (np.ones((3, 3)), 0), "not unitary"),
        ("unitary", (np.eye(1), []), "qudit"),
        ("compose", (ql.QuditCircuit(2, 2),), "d = 3"),
        ("compose", (ql.QuditCircuit(3, 2), [1]), "one for each"),
    ],
)
def test_bad_gates(name, arguments, message):
    with pytest.raises(ql.InputError, match=message):
        circuit_of(3, name, arguments, 2)
