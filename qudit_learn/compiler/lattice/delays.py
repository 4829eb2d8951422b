"""Putting delays on a chip's clock: the service takes whole numbers of dt, and QPY keeps no other unit."""

import math

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Delay
from qiskit.circuit.classical import expr

from ...circuits.delays import SECONDS, substitute
from ...errors import InputError
from .chip import Chip


def on_clock(circuit: QuantumCircuit, chip: Chip) -> QuantumCircuit:
    """A flat circuit with each delay at the nearest length that the chip can wait."""
    target = chip.target
    grid = math.lcm(target.granularity, target.pulse_alignment, target.acquire_alignment)

    def aligned(step: CircuitInstruction) -> Delay:
        length, unit = step.params[0], step.operation.unit
        if isinstance(length, expr.Value):
            length, unit = length.value.value(), length.value.unit()
        elif unit == "expr":
            raise InputError(
                f"A delay given by a stretch or an expression cannot be compiled for {chip.name}. "
                "Give it a fixed length, such as delay[200ns]."
            )
        if not target.dt:
            return Delay(length, unit)
        ticks = length if unit == "dt" else length * SECONDS[unit] / target.dt
        if not 0 <= ticks < 2**63:
            raise InputError(f"{chip.name} cannot wait for {length:g} {unit}. Correct the delay.")
        return Delay(grid * max(round(ticks / grid), math.ceil(target.min_length / grid)) if ticks else 0)

    return substitute(circuit, lambda step: step.name == "delay", aligned)
