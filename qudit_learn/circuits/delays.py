"""Delays, and keeping their units through QPY, which reads `delay[20us]` back as 20.0 dt."""

from collections.abc import Callable, Iterator

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitError, CircuitInstruction, Delay, Gate, Instruction
from qiskit.circuit.classical import expr

from ..errors import InputError
from .noisy_gates import rewritten

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}

_FLAG = "qudit_learn_delay_units"
_PLACEHOLDERS = {f"delay_{unit}": unit for unit in SECONDS}


def steps(circuit: QuantumCircuit) -> Iterator[CircuitInstruction]:
    """In order, with the steps inside control flow in place of the control flow."""
    for step in circuit.data:
        if step.is_control_flow():
            for block in step.operation.blocks:
                yield from steps(block)
        else:
            yield step


def substitute(
    circuit: QuantumCircuit,
    wanted: Callable[[CircuitInstruction], bool],
    replacement: Callable[[CircuitInstruction], Instruction],
) -> QuantumCircuit:
    """Replace the wanted steps, in the order of `steps`. With none, give back the circuit itself."""
    if not any(map(wanted, steps(circuit))):
        return circuit
    return rewritten(
        circuit, lambda step: [CircuitInstruction(replacement(step), step.qubits) if wanted(step) else step]
    )


def check_fixed_delays(circuit: QuantumCircuit) -> None:
    """A stretch has no length until the whole job is scheduled, so it could differ between ρ and ρ*."""
    for step in steps(circuit):
        length = step.params[0] if step.name == "delay" and step.params else None
        if isinstance(length, expr.Expr) and any(expr.iter_identifiers(length)):
            raise InputError("A delay is given by a stretch. Give it a fixed length, such as delay[200ns].")


def with_placeholders(circuit: QuantumCircuit) -> QuantumCircuit:
    """A flat circuit with each delay in SI units as an opaque instruction that is named after its unit."""
    out = substitute(
        circuit,
        lambda step: step.name == "delay" and step.operation.unit in SECONDS,
        lambda step: Instruction(f"delay_{step.operation.unit}", 1, 0, [float(step.params[0])]),
    )
    if out is not circuit:
        out.metadata = out.metadata | {_FLAG: True}
    return out


def without_placeholders(circuit: QuantumCircuit) -> QuantumCircuit:
    """The flag keeps a user's own gate of such a name from being taken for a delay."""
    if not (circuit.metadata or {}).get(_FLAG):
        return circuit
    return substitute(
        circuit,
        lambda step: step.name in _PLACEHOLDERS,
        lambda step: Delay(step.params[0], _PLACEHOLDERS[step.name]),
    )


def lost_its_unit(step: CircuitInstruction) -> bool:
    """A delay that really is in dt has an integer length."""
    if step.name != "delay" or not step.params or not isinstance(step.params[0], float):
        return False
    try:
        return getattr(step.operation, "unit", None) == "dt"
    except CircuitError:  # a fraction of dt cannot even be looked at
        return True


def unitless_lengths(circuit: QuantumCircuit) -> Iterator[float]:
    """Of the delays that lost their units, those in a user's own instructions included."""
    for step in steps(circuit):
        if lost_its_unit(step):
            yield step.params[0]
        elif type(operation := step.operation) in (Instruction, Gate) and operation.definition is not None:
            yield from unitless_lengths(operation.definition)
