"""Product formulas for exp(−iHt)."""

from collections.abc import Callable
from functools import partial

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import DiagonalGate, PauliEvolutionGate, UnitaryGate
from qiskit.quantum_info import Pauli, SparsePauliOp

from .._limits import qubits_per_qudit
from .flattening import check_gate_count
from .fourier import qft

Term = Callable[[float], QuantumCircuit]  # time -> the exact evolution under one term


def product_formula(terms: list[Term], width: int, time: float, steps: int, order: int) -> QuantumCircuit:
    """Order 1 applies each term in turn. Order 2 goes there and back, with half steps."""
    schedule = [(term, 1.0) for term in terms]
    if order == 2:
        halves = [(term, 0.5) for term in terms[:-1]]
        schedule = [*halves, *schedule[-1:], *reversed(halves)]
    step, circuit = QuantumCircuit(width), QuantumCircuit(width)
    for term, share in schedule:
        step.compose(term(share * time / steps), inplace=True)
    check_gate_count(steps * max(len(step), 1))
    for _ in range(steps):
        circuit.compose(step, inplace=True)
    return circuit


def pauli_terms(hamiltonian: SparsePauliOp) -> list[Term]:
    def evolve(pauli: Pauli, weight: float, time: float) -> QuantumCircuit:
        return PauliEvolutionGate(pauli, weight * time).definition

    pairs = zip(hamiltonian.paulis, hamiltonian.coeffs.real.tolist(), strict=True)
    return [partial(evolve, pauli, weight) for pauli, weight in pairs]


def matrix_terms(hamiltonian: np.ndarray, d: int, n: int, rows: np.ndarray) -> list[Term]:
    """The diagonal, and the rest. `rows` says where each level lies among the states of the qubits.

    The rest is a kinetic energy if it depends only on the distance between sites, and is then diagonal after W.
    """
    width, potential = n * qubits_per_qudit(d), hamiltonian.diagonal()
    hopping = hamiltonian - np.diag(potential)

    def phases(energies: np.ndarray, time: float) -> QuantumCircuit:
        diagonal = np.ones(2**width, dtype=complex)
        diagonal[rows] = np.exp(-1j * time * energies)
        circuit = QuantumCircuit(width)
        circuit.append(DiagonalGate(diagonal.tolist()), range(width))
        return circuit

    def kinetic(time: float) -> QuantumCircuit:
        transform = qft(d)
        for _ in range(n - 1):
            transform = transform.tensor(qft(d))
        energies = np.fft.fftn(hopping[:, 0].reshape((d,) * n)).real.ravel()
        return transform.compose(phases(energies, time)).compose(transform.inverse())

    def dense(time: float) -> QuantumCircuit:
        energies, vectors = np.linalg.eigh(hopping)
        unitary = np.eye(2**width, dtype=complex)
        unitary[np.ix_(rows, rows)] = (vectors * np.exp(-1j * time * energies)) @ vectors.T
        circuit = QuantumCircuit(width)
        circuit.append(UnitaryGate(unitary, check_input=False), range(width))
        return circuit

    tensor, tolerance = hopping.reshape((d,) * (2 * n)), 1e-12 * np.abs(hamiltonian).max()
    uniform = all(np.abs(np.roll(tensor, 1, (k, n + k)) - tensor).max() <= tolerance for k in range(n))
    return [partial(phases, potential), kinetic if uniform else dense]
