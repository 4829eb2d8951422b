"""Rewriting any circuit with Qiskit's own gates, so that from here on a gate's name can be trusted."""

import math
from collections.abc import Collection, Sequence
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import (
    AnnotatedOperation,
    Barrier,
    BoxOp,
    BreakLoopOp,
    ContinueLoopOp,
    ControlFlowOp,
    ControlModifier,
    Delay,
    ForLoopOp,
    InverseModifier,
    Measure,
    Reset,
    Store,
)
from qiskit.circuit.library import UnitaryGate
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford, Operator

from .._limits import MAX_GATES, MAX_NESTING
from ..errors import InputError

NON_GATES = (Measure, Reset, Barrier, Delay, Store, BreakLoopOp, ContinueLoopOp)
DISSOLVED = (
    "dissolved_gates"  # in a flat circuit's metadata: the labels, or else names, of the gates replaced
)


def check_depth(depth: int) -> None:
    if depth > MAX_NESTING:
        raise InputError(
            f"Gate definitions nest deeper than the limit of {MAX_NESTING}. Inline some of them."
        )


def check_gate_count(count: int) -> None:
    if count > MAX_GATES:
        raise InputError(f"The circuit expands to more than the limit of {MAX_GATES:,} gates. Shorten it.")


def definition_of(operation: Any) -> QuantumCircuit:
    """What an operation does, as a circuit."""
    if isinstance(operation, Clifford):
        return operation.to_circuit()
    if isinstance(operation, AnnotatedOperation):
        return _apply_modifiers(operation)
    if getattr(operation, "definition", None) is not None:
        return operation.definition
    circuit = QuantumCircuit(operation.num_qubits)
    try:
        circuit.unitary(operation.to_matrix(), circuit.qubits)
    except (AttributeError, QiskitError, TypeError, ValueError):
        raise InputError(
            f"The gate {operation.name!r} is opaque: it has no definition and no matrix. Define or remove it."
        ) from None
    return circuit


def _apply_modifiers(operation: AnnotatedOperation) -> QuantumCircuit:
    circuit = QuantumCircuit(operation.base_op.num_qubits)
    circuit.append(operation.base_op, circuit.qubits)
    for modifier in operation.modifiers:
        inner = flatten(circuit)
        if isinstance(modifier, InverseModifier):
            circuit = inner.inverse()
        elif isinstance(modifier, ControlModifier):
            gate = inner.to_gate().control(
                modifier.num_ctrl_qubits, ctrl_state=modifier.ctrl_state, annotated=False
            )
            circuit = gate.definition
        elif modifier.power % 1:
            circuit = QuantumCircuit(inner.num_qubits)
            circuit.unitary(Operator(inner).power(modifier.power), circuit.qubits)
        else:
            check_gate_count(abs(int(modifier.power)) * max(len(inner.data), 1))
            circuit = (inner if modifier.power > 0 else inner.inverse()).repeat(abs(int(modifier.power)))
    return circuit


def _is_leaf(operation: Any) -> bool:
    return isinstance(operation, NON_GATES) or type(operation) is UnitaryGate


def _expanded_size(circuit: QuantumCircuit, depth: int, known: dict[int, tuple[Any, int]]) -> int:
    """Count without expanding, so that a short circuit of enormous depth is refused at once."""
    check_depth(depth)
    total = 0
    for instruction in circuit.data:
        if instruction.is_standard_gate() or _is_leaf(operation := instruction.operation):
            total += 1
            continue
        if id(operation) not in known:
            parts = operation.blocks if isinstance(operation, ControlFlowOp) else [definition_of(operation)]
            repeats = len(operation.params[0]) if isinstance(operation, ForLoopOp) else 1
            size = repeats * max(1, sum(_expanded_size(part, depth + 1, known) for part in parts))
            known[id(operation)] = operation, size
        total += known[id(operation)][1]
        check_gate_count(total)
    check_gate_count(total)
    return total


def _jumps(circuit: QuantumCircuit) -> bool:
    return any(
        isinstance(step.operation, BreakLoopOp | ContinueLoopOp)
        or (step.is_control_flow() and any(_jumps(block) for block in step.operation.blocks))
        for step in circuit.data
    )


def flatten(circuit: QuantumCircuit, basis: Collection[str] | None = None) -> QuantumCircuit:
    """An equal circuit of standard gates (those in `basis`, if given), `UnitaryGate`s and non-gates.

    Raises:
        InputError: a gate is opaque, or the circuit nests or expands past the limits.
    """
    _expanded_size(circuit, 0, {})
    dissolved = set(circuit.metadata.get(DISSOLVED, ()))
    flat = _flat_copy(circuit, basis, dissolved)
    if dissolved:
        flat.metadata = {**flat.metadata, DISSOLVED: sorted(dissolved)}
    return flat


def _check_angles(instruction: Any) -> None:
    if any(isinstance(angle, float) and not math.isfinite(angle) for angle in instruction.params):
        raise InputError(f"The gate {instruction.name!r} has an angle that is NaN or infinite. Correct it.")


def _flat_copy(circuit: QuantumCircuit, basis: Collection[str] | None, dissolved: set[str]) -> QuantumCircuit:
    out = circuit.copy_empty_like()
    out.global_phase = 0
    _emit(out, circuit, circuit.qubits, circuit.clbits, basis, dissolved)
    return out


def _emit(
    out: QuantumCircuit,
    circuit: QuantumCircuit,
    qubits: Sequence[Any],
    clbits: Sequence[Any],
    basis: Collection[str] | None,
    dissolved: set[str],
) -> None:
    out.global_phase += circuit.global_phase
    wires = dict(zip([*circuit.qubits, *circuit.clbits], [*qubits, *clbits], strict=True))
    for instruction in circuit.data:
        on, bits = [wires[bit] for bit in instruction.qubits], [wires[bit] for bit in instruction.clbits]
        if instruction.is_standard_gate() and (basis is None or instruction.name in basis):
            _check_angles(instruction)
            out._append(instruction.replace(qubits=on))
            continue
        operation = instruction.operation
        if isinstance(operation, Measure | Reset):  # a device's own variants have other names
            out.append(Measure() if bits else Reset(), on, bits)
        elif isinstance(operation, Delay) and instruction.label:  # its operation may have lost the label
            out._append(instruction.replace(qubits=on))
        elif _is_leaf(operation):
            out.append(operation, on, bits)
        elif isinstance(operation, BoxOp):
            _emit(out, operation.body, on, bits, basis, dissolved)
        elif isinstance(operation, ForLoopOp) and not _jumps(operation.blocks[0]):
            values, parameter, body = operation.params
            for value in values:
                bound = (
                    body if parameter is None else body.assign_parameters({parameter: value}, strict=False)
                )
                _emit(out, bound, on, bits, basis, dissolved)
        elif isinstance(operation, ControlFlowOp):
            # Composing, unlike appending, also maps the bits that a condition reads.
            holder = QuantumCircuit(circuit.qubits, circuit.clbits, *circuit.cregs)
            flat = operation.replace_blocks(
                [_flat_copy(block, basis, dissolved) for block in operation.blocks]
            )
            if list(clbits) == circuit.clbits:
                out.append(flat, on, bits)
            else:
                holder.append(flat, instruction.qubits, instruction.clbits)
                out.compose(holder, qubits, clbits, inplace=True)
        else:
            dissolved.add(getattr(operation, "label", None) or operation.name)
            _emit(out, definition_of(operation), on, bits, basis, dissolved)
