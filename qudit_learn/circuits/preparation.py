"""Circuits that prepare a state given as an array."""

import numpy as np
import scipy.linalg
from qiskit import QuantumCircuit
from qiskit.circuit.library import StatePreparation, UnitaryGate


def prepare_factor(factor: np.ndarray) -> QuantumCircuit:
    """Prepare ρ = A A†, where A has orthogonal columns and one row for each state of the qubits.

    A mixed state is purified: its spectrum goes on ancillas and is copied to the system, which is then
    rotated to the eigenvectors. Each copy has ancillas of its own, so copies are independent.
    """
    size, rank = factor.shape
    width, ancillas = size.bit_length() - 1, (rank - 1).bit_length()
    circuit = QuantumCircuit(width + ancillas)
    if rank == 1:
        circuit.append(StatePreparation(factor[:, 0], normalize=True), range(width))
        return circuit
    weights = np.linalg.norm(factor, axis=0)
    spectrum = np.pad(weights, (0, 2**ancillas - rank))
    circuit.append(StatePreparation(spectrum, normalize=True), range(width, width + ancillas))
    circuit.cx(range(width, width + ancillas), range(ancillas))
    eigenvectors = factor / weights
    unitary = np.hstack([eigenvectors, scipy.linalg.qr(eigenvectors)[0][:, rank:]])
    if not np.allclose(unitary, np.eye(size), rtol=0, atol=1e-12):
        circuit.append(UnitaryGate(unitary, label="eigenbasis", check_input=False), range(width))
    return circuit
