"""Π|j⟩ = |−j⟩ on the second qudit of a pair, at the least cost in gates."""

from qiskit import QuantumCircuit

from .._limits import is_power_of_two, qubits_per_qudit
from .mixtures import entangled_pair


def reverse_levels(d: int) -> QuantumCircuit:
    """j → d−1−j, which is its own inverse. The levels ≥ d keep to themselves."""
    m = qubits_per_qudit(d)
    circuit = QuantumCircuit(m)
    circuit.x(range(m))
    # The qudit holds 2^m − 1 − j, so add d modulo 2^m, one increment for each bit of d.
    for low in (bit for bit in range(m) if d >> bit & 1):
        for top in range(m - 1, low, -1):
            circuit.mcx(list(range(low, top)), top)
        circuit.x(low)
    return circuit


def reflection_shift(d: int) -> int:
    """What to add to a after `reflected_measurement`, whose gates send j to −1−j."""
    return int(d > 3)


def _second_qutrit_relabelled(circuit: QuantumCircuit) -> QuantumCircuit:
    """Exchanging a qutrit's two wires exchanges its levels 1 and 2."""
    return circuit.copy_empty_like().compose(circuit, [0, 1, 3, 2, *range(4, circuit.num_qubits)])


def reflected_measurement(measurement: QuantumCircuit, d: int) -> QuantumCircuit:
    if d <= 3:
        return measurement if d == 2 else _second_qutrit_relabelled(measurement)
    m = qubits_per_qudit(d)
    return measurement.compose(reverse_levels(d), range(m, 2 * m), front=True)


def reflected_reference(reference: QuantumCircuit, d: int) -> QuantumCircuit:
    """What gives `reflected_measurement` the bits that the Bell reference gives the plain one."""
    if d <= 3:
        return reference if d == 2 else _second_qutrit_relabelled(reference)
    if not is_power_of_two(d):  # the reference ends by reversing the levels, so the two cancel
        return entangled_pair(d)
    m = qubits_per_qudit(d)
    return reference.compose(reverse_levels(d), range(m, 2 * m))
