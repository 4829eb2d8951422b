"""The parts of a circuit that share no gate."""

import itertools
from collections.abc import Iterable, Sequence

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, Clbit, Qubit
from scipy.sparse import coo_array, csgraph

Link = tuple[int, int]


def can_split(circuit: QuantumCircuit) -> bool:
    """A condition or a variable may tie qubits together with no gate between them."""
    return not (circuit.num_vars or circuit.has_control_flow_op())


def links(circuit: QuantumCircuit, nodes: Sequence[int]) -> list[Link]:
    """Pairs of qubits that share a gate, with qubit k called nodes[k]."""
    node = dict(zip(circuit.qubits, nodes, strict=True))
    return [
        (node[first], node[second])
        for step in circuit.data
        if step.name != "barrier"
        for first, second in itertools.pairwise(step.qubits)
    ]


def label_parts(size: int, pairs: Iterable[Link]) -> np.ndarray:
    """For each node, the number of its connected part. Parts are numbered in the order of their first nodes."""
    ends = np.array(list(pairs), dtype=np.int32).reshape(-1, 2)
    graph = coo_array((np.ones(len(ends)), tuple(ends.T)), shape=(size, size))
    return csgraph.connected_components(graph, directed=False)[1]


def split(
    circuit: QuantumCircuit, labels: Sequence[int], count: int
) -> list[tuple[QuantumCircuit, list[int]]]:
    """For each label, the circuit on its qubits, and which of the whole's clbits it has, in order."""
    label = dict(zip(circuit.qubits, labels, strict=True))
    qubits: list[list[Qubit]] = [[] for _ in range(count)]
    for qubit in circuit.qubits:
        qubits[label[qubit]].append(qubit)
    parts = [QuantumCircuit(each) for each in qubits]
    written: list[set[Clbit]] = [set() for _ in parts]
    for step in circuit.data:
        if step.clbits:
            written[label[step.qubits[0]]].update(step.clbits)
    clbits = [sorted(circuit.find_bit(bit).index for bit in bits) for bits in written]
    for part, positions in zip(parts, clbits, strict=True):
        part.add_bits([circuit.clbits[position] for position in positions])
    for step in circuit.data:
        if step.name == "barrier":
            shares: dict[int, list[Qubit]] = {}
            for qubit in step.qubits:
                shares.setdefault(label[qubit], []).append(qubit)
            for index, on in shares.items():
                parts[index].append(Barrier(len(on), label=step.label), on)
        elif step.qubits:
            parts[label[step.qubits[0]]]._append(step)
    return list(zip(parts, clbits, strict=True))


def is_dynamic(circuit: QuantumCircuit) -> bool:
    """Whether anything follows a measurement on its qubit, or depends on its outcome."""
    measured: set[object] = set()
    for step in circuit.data:
        if step.is_control_flow() or (step.name != "barrier" and not measured.isdisjoint(step.qubits)):
            return True
        if step.name == "measure":
            measured.add(step.qubits[0])
    return False
