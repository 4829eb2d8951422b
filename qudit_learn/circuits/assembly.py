"""Joining preparations and measurements.

In both, the qudits' qubits come first and any ancillas follow.
"""

from collections.abc import Sequence

from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import Clbit

REGISTER = "outcome"
BOUNDARY = "measurement"  # the label of the barrier at which the preparation ends


def measurement_circuit(num_qubits: int, num_bits: int) -> QuantumCircuit:
    circuit = QuantumCircuit(num_qubits)
    circuit.add_register(ClassicalRegister(num_bits, REGISTER))
    return circuit


def add_part(
    whole: QuantumCircuit,
    part: QuantumCircuit,
    qubits: Sequence[int],
    prefix: str,
    outcome: Sequence[Clbit] = (),
) -> None:
    """Append `part` with classical bits and variables of its own, so that two copies share no randomness.

    The part's first clbits, which make up its outcome register, go to `outcome` if that is given.
    """
    fresh = [Clbit() for _ in part.clbits[len(outcome) :]]
    clbits = dict(zip(part.clbits, [*outcome, *fresh], strict=True))
    whole.add_bits(fresh)
    for register in part.cregs[bool(outcome) :]:
        whole.add_register(
            ClassicalRegister(name=prefix + register.name, bits=[clbits[bit] for bit in register])
        )
    renamed = {variable: prefix + variable.name for variable in part.iter_vars()}
    whole.compose(part, qubits, list(clbits.values()), inplace=True, var_remap=renamed)


def with_all_bits_named(circuit: QuantumCircuit) -> QuantumCircuit:
    """Qiskit spells out the wrong bits in a circuit's counts if some of them are in no register."""
    loose = [bit for bit in circuit.clbits if not circuit.find_bit(bit).registers]
    if not loose:
        return circuit
    name = "_".join(["loose", *(register.name for register in circuit.cregs)])
    named = QuantumCircuit(circuit.qubits, *circuit.cregs, ClassicalRegister(name=name, bits=loose))
    return named.compose(circuit, circuit.qubits, circuit.clbits)


def side_by_side(first: QuantumCircuit, second: QuantumCircuit, size: int) -> QuantumCircuit:
    """Prepare two systems of `size` qubits: the first, the second, then the ancillas of each."""
    pair = QuantumCircuit(first.num_qubits + second.num_qubits)
    split = size + first.num_qubits
    add_part(pair, first, [*range(size), *range(2 * size, split)], "first_")
    add_part(pair, second, [*range(size, 2 * size), *range(split, pair.num_qubits)], "second_")
    return pair


def on_each_pair(circuit: QuantumCircuit, m: int, n: int) -> QuantumCircuit:
    """Repeat a two-qudit circuit on qudit k of the first system and qudit k of the second, for every k."""
    ancillas, bits = circuit.num_qubits - 2 * m, circuit.num_clbits
    whole = (
        measurement_circuit(n * circuit.num_qubits, n * bits)
        if bits
        else QuantumCircuit(n * circuit.num_qubits)
    )
    for k in range(n):
        starts_and_sizes = ((k * m, m), ((n + k) * m, m), (2 * n * m + k * ancillas, ancillas))
        qubits = [start + i for start, size in starts_and_sizes for i in range(size)]
        whole.compose(circuit, qubits, range(k * bits, (k + 1) * bits), inplace=True)
    return whole


def prepare_and_measure(
    preparation: QuantumCircuit, measurement: QuantumCircuit, size: int
) -> QuantumCircuit:
    """One circuit whose first classical register is the measurement's. The two share `size` qubits."""
    whole = measurement_circuit(
        preparation.num_qubits + measurement.num_qubits - size, measurement.num_clbits
    )
    add_part(whole, preparation, range(preparation.num_qubits), "")
    whole.barrier(label=BOUNDARY)
    qubits = [*range(size), *range(preparation.num_qubits, whole.num_qubits)]
    whole.compose(measurement, qubits, range(measurement.num_clbits), inplace=True)
    return whole
