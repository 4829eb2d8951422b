"""U → U*, one gate at a time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import (
    AnnotatedOperation,
    CircuitInstruction,
    ControlFlowOp,
    ControlModifier,
    Gate,
    Instruction,
    PowerModifier,
    Qubit,
    library,
)
from qiskit.quantum_info import Operator
from qiskit.synthesis import SuzukiTrotter

from ..errors import InputError
from .flattening import NON_GATES, check_depth, definition_of, flatten

_REAL = {"id", "x", "z", "h", "ry", "cx", "cz", "ch", "cry", "swap", "dcx", "ccx", "ccz", "cswap", "mcx"}
_SYMMETRIC = {"s", "sdg", "t", "tdg", "sx", "sxdg", "cs", "csdg"}  # U = Uᵀ, so U* = U†
_NEGATE_ALL = {
    *("p", "u1", "u2", "r", "rx", "rz", "cp", "cu1", "crx", "crz", "global_phase"),
    *("rxx", "ryy", "rzz", "rzx", "xx_plus_yy", "xx_minus_yy"),
}
_NEGATE_PHASES = {"u", "u3", "cu", "cu3"}  # all angles but the first
_REAL_TYPES = (library.MCXGate, library.PermutationGate, library.LinearFunction)


def conjugate(circuit: QuantumCircuit) -> QuantumCircuit:
    """A new circuit for U*, global phase included, with the same number of two-qubit gates.

    Measurements, resets and control flow stay in place, so the result prepares ρ* wherever the input
    prepares ρ. Unbound parameters are taken to be real.

    Raises:
        InputError: a gate is opaque, or definitions nest past the limit.
    """
    if not isinstance(circuit, QuantumCircuit):
        raise InputError(f"Expected a QuantumCircuit, not a {type(circuit).__name__}.")
    return _Conjugator().circuit(circuit, 0)


def _append_standard(out: QuantumCircuit, instruction: CircuitInstruction) -> bool:
    """Append the conjugate of one of Qiskit's own gates, if there is a rule for it."""
    name, gate, qubits = instruction.name, instruction.operation, instruction.qubits
    steps: Sequence[tuple[Gate, Sequence[Qubit]]]
    if name in _REAL or name == "y":
        steps = [(gate, qubits)]
        out.global_phase += np.pi * (name == "y")
    elif name in _SYMMETRIC:
        steps = [(gate.inverse(), qubits)]
    elif name in _NEGATE_ALL or name in _NEGATE_PHASES:
        kept = int(name in _NEGATE_PHASES)
        angles = list(instruction.params)
        steps = [
            (gate.base_class(*angles[:kept], *(-angle for angle in angles[kept:]), label=gate.label), qubits)
        ]
    elif name == "cy":
        steps = [(gate, qubits), (library.ZGate(), qubits[:1])]
    elif name == "iswap":
        steps = [(gate, qubits), (library.ZGate(), qubits[:1]), (library.ZGate(), qubits[1:])]
    elif name == "ecr":
        steps = [(library.ZGate(), qubits[1:]), (gate, qubits), (library.ZGate(), qubits[1:])]
    elif name == "csx":
        steps = [(library.HGate(), qubits[1:]), (library.CSdgGate(), qubits), (library.HGate(), qubits[1:])]
    else:
        return False
    for step, where in steps:
        out.append(step, where)
    return True


class _Conjugator:
    def __init__(self) -> None:
        # A gate used many times is conjugated once. Holding the original keeps its id from being reused.
        self._done: dict[int, tuple[Any, Any]] = {}

    def circuit(self, circuit: QuantumCircuit, depth: int) -> QuantumCircuit:
        check_depth(depth)
        out = circuit.copy_empty_like()
        out.global_phase = -circuit.global_phase
        for instruction in circuit.data:
            # The type decides, never the name: a user's gate may be called "h".
            if instruction.is_standard_gate() and _append_standard(out, instruction):
                continue
            operation = instruction.operation
            if id(operation) not in self._done:
                self._done[id(operation)] = operation, self.operation(operation, depth + 1)
            out.append(self._done[id(operation)][1], instruction.qubits, instruction.clbits)
        return out

    def operation(self, operation: Any, depth: int) -> Any:
        if isinstance(operation, ControlFlowOp):
            return operation.replace_blocks([self.circuit(block, depth) for block in operation.blocks])
        if isinstance(operation, NON_GATES) or type(operation) in _REAL_TYPES:
            return operation.copy()
        if isinstance(operation, AnnotatedOperation):
            return self._annotated(operation, depth)
        if type(operation) is library.UnitaryGate:
            return library.UnitaryGate(operation.to_matrix().conj(), label=operation.label, check_input=False)
        if type(operation) is library.MCPhaseGate:
            return operation.inverse()
        if type(operation) is library.PauliEvolutionGate and isinstance(operation.synthesis, SuzukiTrotter):
            terms = operation.operator
            terms = [term.conjugate() for term in terms] if isinstance(terms, list) else terms.conjugate()
            return library.PauliEvolutionGate(terms, -operation.time, synthesis=operation.synthesis)
        return _wrap(operation, self.circuit(definition_of(operation), depth))

    def _annotated(self, operation: AnnotatedOperation, depth: int) -> Any:
        modifiers = list(operation.modifiers)
        roots = [k for k, step in enumerate(modifiers) if isinstance(step, PowerModifier) and step.power % 1]
        if roots:
            # A root does not commute with conjugation on its branch cut: (√Z)* ≠ √(Z*).
            inner = AnnotatedOperation(operation.base_op, modifiers[: roots[-1] + 1])
            base = library.UnitaryGate(Operator(inner).data.conj())
            return (
                AnnotatedOperation(base, modifiers[roots[-1] + 1 :]) if modifiers[roots[-1] + 1 :] else base
            )
        holder = QuantumCircuit(operation.base_op.num_qubits)
        holder.append(operation.base_op, holder.qubits)
        image = self.circuit(holder, depth)
        if len(image.data) == 1 and image.global_phase == 0 and holder.data[0].is_standard_gate():
            return AnnotatedOperation(image.data[0].operation, modifiers)
        if not any(isinstance(step, ControlModifier) for step in modifiers):
            return AnnotatedOperation(_wrap(operation.base_op, image), modifiers)
        # Under a control, the phases and Z gates that conjugation adds would become two-qubit gates.
        base = operation.base_op if holder.data[0].is_standard_gate() else flatten(holder).to_gate()
        whole = QuantumCircuit(operation.num_qubits)
        whole.append(AnnotatedOperation(base, modifiers), whole.qubits)
        synthesis = transpile(
            whole, basis_gates=["cx", "u"], optimization_level=0, qubits_initially_zero=False
        )
        return _wrap(operation, self.circuit(synthesis, depth))


def _wrap(original: Any, definition: QuantumCircuit) -> Instruction:
    """A new name keeps the transpiler from replacing the gate with its own idea of the original."""
    name, parameters = f"{original.name}_conj", list(definition.parameters)
    if isinstance(original, Instruction) and not isinstance(original, Gate):
        wrapped = Instruction(name, original.num_qubits, original.num_clbits, parameters)
    else:
        wrapped = Gate(name, original.num_qubits, parameters)
    wrapped.definition = definition
    return wrapped
