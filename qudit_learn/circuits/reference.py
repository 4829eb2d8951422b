"""The Bell state that calibrates the measurement."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import UniformSuperpositionGate

from .._limits import is_power_of_two, qubits_per_qudit


def bell_reference(d: int) -> QuantumCircuit:
    """Prepare |Φ(d−1, 0)⟩ = d^{−1/2} Σ_k |k⟩|d−1−k⟩, the Bell state with the shortest circuit."""
    m = qubits_per_qudit(d)
    first, second = list(range(m)), list(range(m, 2 * m))
    circuit = QuantumCircuit(2 * m)
    if d == 3:  # level 1 is its own partner, and the other two swap
        circuit.ry(2 * np.arcsin(3**-0.5), 0)
        circuit.ry(np.pi / 4, 1)
        circuit.cx(0, 1, ctrl_state=0)
        circuit.ry(-np.pi / 4, 1)
        circuit.cx([0, 0, 1], [2, 3, 3])
        circuit.x(3)
        return circuit
    if is_power_of_two(d):
        circuit.h(first)
    else:
        circuit.append(UniformSuperpositionGate(d, m), first)
    circuit.cx(first, second)
    circuit.x(second)
    # The second qudit holds 2^m − 1 − k, so add d modulo 2^m, one increment for each bit of d.
    for low in (bit for bit in range(m) if d >> bit & 1):
        for top in range(m - 1, low, -1):
            circuit.mcx(second[low:top], second[top])
        circuit.x(second[low])
    return circuit
