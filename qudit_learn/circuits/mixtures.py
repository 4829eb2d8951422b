"""Structured circuits for mixed states. The system comes first, and the ancillas after it are traced out."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import StatePreparation, UniformSuperpositionGate

from .._limits import is_power_of_two, qubits_per_qudit
from .basis_rotations import basis_rotation


def uniform_superposition(d: int, n: int = 1) -> QuantumCircuit:
    m = qubits_per_qudit(d)
    circuit = QuantumCircuit(n * m)
    if is_power_of_two(d):
        circuit.h(circuit.qubits)
    else:
        for k in range(n):
            circuit.append(UniformSuperpositionGate(d, m), range(k * m, (k + 1) * m))
    return circuit


def entangled_pair(d: int, n: int = 1) -> QuantumCircuit:
    """Σ_j |j⟩|j⟩, normalised. Either half alone is maximally mixed."""
    width = n * qubits_per_qudit(d)
    circuit = QuantumCircuit(2 * width).compose(uniform_superposition(d, n), range(width))
    circuit.cx(range(width), range(width, 2 * width))
    return circuit


def mixture_in_basis(d: int, basis: np.ndarray, amplitudes: np.ndarray) -> QuantumCircuit:
    """Draw an outcome with these amplitudes, given on the qubits, and prepare that state of the basis."""
    rotation, measured, (values,) = basis_rotation(d, basis[None])
    width = len(measured)
    circuit = QuantumCircuit(2 * width)
    circuit.append(StatePreparation(amplitudes, normalize=True), measured)
    circuit.cx(measured, range(width, 2 * width))
    return circuit.compose(rotation.assign_parameters(values).inverse(), range(width))


def plane_wave(d: int, step: float, visibility: float) -> QuantumCircuit:
    """Σ_j e^{i·step·j}|j⟩. With probability 1 − visibility, ancillas record j, which leaves it maximally mixed."""
    m = qubits_per_qudit(d)
    circuit = QuantumCircuit(m if visibility == 1 else 2 * m + 1).compose(uniform_superposition(d), range(m))
    for bit in range(m):
        circuit.p(step * 2**bit % (2 * np.pi), bit)
    if visibility < 1:
        circuit.ry(2 * np.arccos(np.sqrt(visibility)), 2 * m)
        for bit in range(m):  # its stray phases fall only on the branch that is dephased anyway
            circuit.rccx(2 * m, bit, m + bit)
    return circuit
