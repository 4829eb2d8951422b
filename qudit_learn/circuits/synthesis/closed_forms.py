"""Short circuits that take no search. Each is right on the used levels, up to a phase."""

from functools import cache

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import CZGate, DiagonalGate, StatePreparation
from qiskit.quantum_info import Operator, Statevector
from qiskit.synthesis import OneQubitEulerDecomposer, TwoQubitBasisDecomposer

from ..._limits import qubits_per_qudit
from ..flattening import flatten
from ..qudit_gates import embedded, encoded_rows
from .gate_matrices import is_diagonal, with_first_columns
from .structure import wrapped

_YY = np.fliplr(np.diag([-1, 1, 1, -1]))
_COSTS = {"cx": 1, "cz": 1, "swap": 3, "ccx": 6}


def dense_cost(width: int) -> int:
    """About the two-qubit gates that Qiskit takes for any unitary on this many qubits."""
    return max(0, round(22 / 48 * 4**width - 1.5 * 2**width + 5 / 3))


def cost(circuit: QuantumCircuit) -> int:
    """About its two-qubit gates, before routing."""
    return sum(
        dense_cost(width) if step.name == "unitary" else _COSTS.get(step.name, 2**width - 2)
        for step in flatten(circuit).data
        if (width := len(step.qubits)) > 1
    )


@cache
def _decomposer() -> TwoQubitBasisDecomposer:
    return TwoQubitBasisDecomposer(CZGate(), euler_basis="U")


def small_unitary(matrix: np.ndarray) -> QuantumCircuit:
    """On one qubit or two, in the fewest CZ."""
    circuit = QuantumCircuit(len(matrix) // 2)
    if len(matrix) == 2:
        circuit.u(*OneQubitEulerDecomposer("U").angles(matrix), 0)
        return circuit
    found = _decomposer()(matrix, approximate=False)
    if np.abs(Operator(found).data - matrix).max() < 1e-9:  # Qiskit rounds to a simpler gate that is near
        return circuit.compose(found)
    circuit.unitary(matrix, [0, 1])
    return circuit


def one_qutrit(matrix: np.ndarray) -> QuantumCircuit:
    """Two CZ are enough where Tr(U·YY·Uᵀ·YY)/√det U is real, and the phase of the unused level can make it so."""
    if is_diagonal(matrix):
        return diagonal(np.angle(matrix.diagonal()), 3, 1)

    def with_phase(angle: float) -> np.ndarray:
        return embedded(matrix, 3) * np.exp([0, 0, 0, 1j * angle])

    def imaginary_part(angle: float) -> float:
        whole, root = with_phase(angle), np.sqrt(np.linalg.det(matrix) + 0j) * np.exp(0.5j * angle)
        return (np.trace(whole @ _YY @ whole.T @ _YY) / root).imag  # a·cos(angle/2) + b·sin(angle/2)

    angles = [2 * np.arctan2(-imaginary_part(0), imaginary_part(np.pi))]
    # Where two levels are only exchanged or kept, a phase that matches another entry's may save a gate more.
    angles += [angle + turn for angle in np.angle(matrix[np.abs(matrix) > 1 - 1e-9]) for turn in (0, np.pi)]
    return min((small_unitary(with_phase(angle)) for angle in angles), key=cost)


def small_state(vector: np.ndarray) -> QuantumCircuit:
    """From |0⟩ to a state of up to four levels, in one CNOT at most."""
    if len(vector) == 2:
        return small_unitary(with_first_columns(vector[:, None]))
    high, weights, low = np.linalg.svd(np.pad(vector, (0, 4 - len(vector))).reshape(2, 2))
    circuit = QuantumCircuit(2)
    if weights[1] > 1e-10:
        circuit.ry(2 * np.arctan2(weights[1], weights[0]), 0)
        circuit.cx(0, 1)
    return circuit.compose(small_unitary(low.T), [0]).compose(small_unitary(high), [1])


def any_state(vector: np.ndarray) -> QuantumCircuit | None:
    """From |0⟩ to a state of one qudit. None if Qiskit's circuit loses precision."""
    circuit = QuantumCircuit(m := qubits_per_qudit(len(vector)))
    padded = np.pad(vector, (0, 2**m - len(vector)))
    circuit.append(StatePreparation(padded, normalize=True), range(m))
    circuit = flatten(circuit)
    return circuit if np.abs(Statevector(circuit).data - padded).max() < 1e-9 else None


def pair_state(vector: np.ndarray, d: int) -> QuantumCircuit:
    """From |0, 0⟩ to a state of two qudits of two qubits each, on a line, through its Schmidt form."""
    high, weights, low = np.linalg.svd(vector.reshape(d, d))
    circuit, labels = QuantumCircuit(4), [0, 1, 2, 3]
    if weights[2] < 1e-10:
        circuit.ry(2 * np.arctan2(weights[1], weights[0]), 1)
        circuit.cx(1, 2)
        sides = [[0, 2, 1, 3], labels]
    else:
        circuit.compose(small_state(weights), [1, 2], inplace=True)
        circuit.cx([1, 2, 1, 2], [0, 3, 2, 1])  # the bits (a, b) become (a, b, a ⊕ b, b)
        sides = [labels, [0, 1, 3, 2]]
    for basis, places, qubits in zip((low.T, high), sides, ([0, 1], [2, 3]), strict=True):
        rotation = embedded(basis, d)[:, np.argsort(places)]
        if d == 4:
            part = small_unitary(rotation)
        else:  # the place that is never reached has a free phase, as an unused level has
            flip = np.arange(4) ^ 3 ^ places[3]
            part = small_unitary(np.eye(4, dtype=complex)[flip]).compose(one_qutrit(rotation[:3, flip[:3]]))
        circuit.compose(part, qubits, inplace=True)
    return circuit


def _two_qutrit_phases(angles: np.ndarray) -> QuantumCircuit:
    """On the used levels any phase is a sum over eight parities, which eight CNOTs along a line visit."""
    steps = [(1, 2), (3, 2), (0, 1), (1, 2), (3, 2), (1, 2), (0, 1), (1, 2)]
    parities = [0b0001, 0b0010, 0b0100, 0b1000, 0b0110, 0b1110, 0b1101, 0b0101]
    table = [[(int(row) & parity).bit_count() % 2 for parity in parities] for row in encoded_rows(3, 2)[1:]]
    turns = dict(zip(parities, np.linalg.solve(table, angles[1:] - angles[0]).tolist(), strict=True))
    circuit, held = QuantumCircuit(4), [1, 2, 4, 8]
    for qubit, parity in enumerate(held):
        circuit.p(turns.pop(parity), qubit)
    for control, target in steps:
        circuit.cx(control, target)
        held[target] ^= held[control]
        if held[target] in turns:
            circuit.p(turns.pop(held[target]), target)
    return circuit


def diagonal(angles: np.ndarray, d: int, count: int) -> QuantumCircuit:
    """The phase as a polynomial in the bits, with no term that only an unused level would need."""
    width, rows = count * qubits_per_qudit(d), encoded_rows(d, count)
    whole = np.zeros(2**width)
    whole[rows] = angles
    weights = whole.copy()
    for bit in range(width):
        view = weights.reshape(-1, 2, 2**bit)
        view[:, 1] -= view[:, 0]
    masks = [int(mask) for mask in rows[wrapped(weights[rows]) != 0] if mask]
    if (d, count) == (3, 2) and any(mask.bit_count() > 1 and mask != 0b0110 for mask in masks):
        return _two_qutrit_phases(angles)
    circuit = QuantumCircuit(width)
    if sum(2 ** mask.bit_count() - 2 for mask in masks) > 2**width - 2:
        circuit.append(DiagonalGate(np.exp(1j * whole).tolist()), range(width))
        return flatten(circuit)
    for mask in masks:
        bits, angle = [bit for bit in range(width) if mask >> bit & 1], float(weights[mask])
        if len(bits) == 1:
            circuit.p(angle, bits[0])
        elif len(bits) > 2:
            circuit.append(DiagonalGate([1] * (2 ** len(bits) - 1) + [np.exp(1j * angle)]), bits)
        elif abs(np.exp(1j * angle) + 1) < 1e-11:
            circuit.cz(*bits)
        else:
            circuit.cp(angle, *bits)
    return flatten(circuit)


def swap(m: int) -> QuantumCircuit:
    """Two qudits of m qubits pass through each other along a line."""
    circuit = QuantumCircuit(2 * m)
    for start in reversed(range(m)):
        circuit.swap(range(start, start + m), range(start + 1, start + m + 1))
    return circuit
