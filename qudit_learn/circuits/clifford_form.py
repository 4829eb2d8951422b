"""Recognising a circuit of Clifford gates on qubits."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford, Operator

from ..phase_space.stabiliser_group import StabiliserGroup

_CLIFFORD_GATES = {"id", "x", "y", "z", "h", "s", "sdg", "sx", "sxdg", "cx", "cy", "cz", "swap"}


def as_clifford(circuit: QuantumCircuit) -> QuantumCircuit | None:
    """The circuit in named Clifford gates, if it is Clifford however it is spelled."""
    out = circuit.copy_empty_like()
    known: dict[bytes, QuantumCircuit] = {}
    for step in circuit.data:
        if step.name in _CLIFFORD_GATES or step.name in ("measure", "reset", "barrier", "delay", "store"):
            out._append(step)
        elif step.is_control_flow():
            blocks = [as_clifford(block) for block in step.operation.blocks]
            if any(block is None for block in blocks):
                return None
            out.append(step.operation.replace_blocks(blocks), step.qubits, step.clbits)
        elif step.qubits:
            if len(step.qubits) > 3 or step.is_parameterized():
                return None
            try:
                operator = Operator(step.operation)
                if (key := operator.data.tobytes()) not in known:
                    known[key] = Clifford.from_operator(operator).to_circuit()
                    if not operator.equiv(known[key], rtol=0, atol=1e-10):
                        return None
            except QiskitError:
                return None
            out.compose(known[key], step.qubits, inplace=True)
    return out


def qubit_stabilisers(circuit: QuantumCircuit) -> StabiliserGroup | None:
    """Of the state that a flat circuit makes, if it is nothing but Clifford gates."""
    if circuit.num_clbits or "reset" in circuit.count_ops() or (gates := as_clifford(circuit)) is None:
        return None
    tableau = Clifford(gates)
    q, p = tableau.stab_x.astype(np.int64), tableau.stab_z.astype(np.int64)
    return StabiliserGroup(2, q, p, 2 * tableau.stab_phase + (q * p).sum(axis=1))
