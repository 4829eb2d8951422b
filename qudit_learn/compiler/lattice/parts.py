"""A group as parts that share no gate in any of its circuits. Each is routed, placed and run by itself."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

from ...circuits.assembly import measurement_circuit
from ...circuits.components import can_split, label_parts, links, split
from ...circuits.flattening import flatten
from ...requests.circuit_group import CircuitGroup


@cache
def parameter(name: str) -> Parameter:
    """The one `Parameter` of this name, so that circuits compiled at different times can be joined."""
    return Parameter(name)


def structure(circuit: QuantumCircuit) -> Hashable:
    """A key that is equal for equal flat circuits."""
    if circuit.num_vars:
        return object()
    index = {bit: k for bits in (circuit.qubits, circuit.clbits) for k, bit in enumerate(bits)}
    return (
        circuit.num_qubits,
        circuit.num_clbits,
        tuple(
            (
                step.name,
                tuple(index[bit] for bit in (*step.qubits, *step.clbits)),
                object() if step.is_control_flow() else tuple(map(_hashable, step.params)),
                step.operation.unit if step.name == "delay" else None,
            )
            for step in circuit.data
        ),
    )


def _hashable(value: object) -> Hashable:
    return value.tobytes() if isinstance(value, np.ndarray) else str(value)


@dataclass(frozen=True, eq=False)
class Part:
    """Some of a group's qudits, laid out as in a `CircuitGroup`.

    Its parameters are numbered from 0, so that like parts have equal circuits and are routed only once.

    Attributes:
        copies: How many the `size` qubits of the system hold, 1 or 2.
        bits: Where its outcome lies in the group's.
        wires: Which wires of the group's "data" preparation it has.
        names: The group's name for each of its parameters.
    """

    measurement: QuantumCircuit
    preparations: dict[str, QuantumCircuit]
    size: int
    qudits: int
    copies: int
    bits: list[int]
    wires: list[int]
    names: dict[str, str] = field(default_factory=dict)

    @cached_property
    def key(self) -> Hashable:
        return self.size, *map(structure, (self.measurement, *self.preparations.values()))

    @property
    def width(self) -> int:
        widest = max(circuit.num_qubits for circuit in self.preparations.values())
        return widest + self.measurement.num_qubits - self.size


def _numbered(part: Part) -> Part:
    """The part with its parameters renamed in order of use, and no global phase."""
    circuits = [part.measurement, *part.preparations.values()]
    names = list(dict.fromkeys(each.name for circuit in circuits for each in _in_order_of_use(circuit)))
    local = {name: f"x{index:05d}" for index, name in enumerate(names)}
    for circuit in circuits:
        circuit.global_phase = 0
    measurement, *others = (
        circuit.assign_parameters({each: parameter(local[each.name]) for each in circuit.parameters})
        for circuit in circuits
    )
    preparations = dict(zip(part.preparations, others, strict=True))
    group_names = {new: old for old, new in local.items()}
    return replace(part, measurement=measurement, preparations=preparations, names=group_names)


def _in_order_of_use(circuit: QuantumCircuit) -> list[Parameter]:
    if not circuit.num_parameters:
        return []
    used = [
        each
        for step in circuit.data
        if step.is_standard_gate() and step.is_parameterized()
        for value in step.params
        if not isinstance(value, float)
        for each in sorted(value.parameters, key=lambda each: each.name)
    ]
    return [*used, *circuit.parameters]


def _flat(circuit: QuantumCircuit) -> QuantumCircuit:
    """The user's circuits are flat already, and can be long."""
    return circuit.copy() if all(step.is_standard_gate() for step in circuit.data) else flatten(circuit)


def split_group(group: CircuitGroup, n: int, m: int, *, whole: bool = False) -> list[Part]:
    """Split a group on n qudits of m qubits each into parts that share no gate. With `whole`, keep it as one."""
    preparations = {role: _flat(circuit) for role, circuit in group.preparations.items()}
    circuits = [flatten(group.measurement), *preparations.values()]
    nodes, total = [], n
    for circuit in circuits:  # a qudit is one node, in both copies, and so is each ancilla
        ancillas = circuit.num_qubits - group.size
        nodes.append([qubit // m % n for qubit in range(group.size)] + list(range(total, total + ancillas)))
        total += ancillas
    labels = label_parts(total, (link for pair in zip(circuits, nodes, strict=True) for link in links(*pair)))
    count, copies = labels[:n].max() + 1, group.size // (n * m)
    if whole or count == 1 or not all(map(can_split, preparations.values())):
        bits, wires = list(range(group.measurement.num_clbits)), list(range(circuits[1].num_qubits))
        return [_numbered(Part(circuits[0], preparations, group.size, n, copies, bits, wires))]
    # Ancillas that touch no qudit have the labels from `count` up, and are left out.
    pieces = [
        split(circuit, labels[each].tolist(), labels.max() + 1)
        for circuit, each in zip(circuits, nodes, strict=True)
    ]
    parts = []
    for label in range(count):
        (measurement, bits), *others = (piece[label] for piece in pieces)
        qudits = int(np.count_nonzero(labels[:n] == label))
        parts.append(
            Part(
                measurement_circuit(measurement.num_qubits, len(bits)).compose(measurement),
                {role: circuit for role, (circuit, _) in zip(preparations, others, strict=True)},
                group.size // n * qudits,
                qudits,
                copies,
                bits,
                np.flatnonzero(labels[nodes[1]] == label).tolist(),
            )
        )
    return list(map(_numbered, parts))
