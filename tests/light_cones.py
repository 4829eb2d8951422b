"""Exact values for circuits that are too wide for a vector."""

from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

from tests import reference


def local_amplitudes(circuit, qudits):
    """Of a few qudits of a shallow circuit, from their light cone alone."""
    cone, steps = {2 * k + bit for k in qudits for bit in (0, 1)}, []
    for step in reversed(circuit.data):
        if cone & (on := {circuit.find_bit(qubit).index for qubit in step.qubits}):
            cone |= on
            steps.append(step)
    order = [2 * k + bit for k in qudits for bit in (0, 1)]
    order += sorted(cone - set(order))
    small = QuantumCircuit(len(order))
    for step in reversed(steps):
        small.append(step.operation, [order.index(circuit.find_bit(qubit).index) for qubit in step.qubits])
    factor = Statevector(small).data.reshape(-1, 4 ** len(qudits)).T
    return reference.amplitudes(factor @ factor.conj().T, 4, len(qudits))
