"""A circuit in the annotated boxes from which samplomatic builds its frames.

The client's own boxing twirls all of a circuit or none, drops `id`, and merges one-qubit gates across barriers.
"""

import samplomatic
from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, BoxOp, CircuitInstruction, Qubit

from ...circuits.components import is_dynamic
from ...compiler.twirl import Twirl
from ...errors import InputError
from .twirl_layers import Layer, in_layers, stages


def _box(whole: QuantumCircuit, qubits: list[Qubit], layer: Layer, dressing: str = "left") -> None:
    clbits = list(dict.fromkeys(bit for step in layer.kept for bit in step.clbits))
    body = QuantumCircuit(qubits, clbits)
    # Without a barrier, the frame would take in these gates too.
    single = dict.fromkeys(s.qubits[0] for s in layer.kept if len(s.qubits) == 1 and s.is_standard_gate())
    fence = [CircuitInstruction(Barrier(len(single)), list(single))] if single else []
    for step in (*layer.merged, *fence, *layer.kept):
        body._append(step)
    box = BoxOp(body, annotations=[samplomatic.Twirl(dressing=dressing)])
    whole._append(CircuitInstruction(box, qubits, clbits))


def boxed(circuit: QuantumCircuit, twirl: Twirl) -> QuantumCircuit:
    """From its first step on, a qubit gets a frame in every layer, so that its waits are twirled too."""
    preparation, measurement = stages(circuit)
    whole, framed = circuit.copy_empty_like(), set[Qubit]()
    as_written = twirl is not Twirl.EVERYTHING
    covered = circuit.copy_empty_like()
    for step in measurement if as_written else circuit.data:
        covered._append(step)
    if is_dynamic(covered) or (not as_written and any(step.clbits for step in preparation)):
        raise InputError("Mid-circuit measurements and feed-forward cannot be twirled. Use twirling=False.")
    if as_written:
        for step in preparation:
            whole._append(step)
        framed.update(qubit for step in preparation if step.name != "barrier" for qubit in step.qubits)

    def in_order(qubits: set[Qubit]) -> list[Qubit]:
        return [qubit for qubit in circuit.qubits if qubit in qubits]

    def add(layer: Layer) -> None:
        framed.update(qubit for step in (*layer.merged, *layer.kept) for qubit in step.qubits)
        _box(whole, in_order(framed), layer)

    *layers, readout = ([] if as_written else in_layers(preparation)) + in_layers(measurement)
    if as_written and not layers:
        framed.clear()  # a qubit that is not read needs no frame
    for layer in layers:
        add(layer)
    read = {step.qubits[0] for step in readout.kept}
    if unread := in_order(framed - read):  # a frame must end somewhere
        _box(whole, unread, Layer(), "right")
    if as_written and not layers:  # the boundary holds even so
        whole.barrier(in_order({qubit for step in measurement for qubit in step.qubits}))
    _box(whole, in_order(read), readout)
    return whole
