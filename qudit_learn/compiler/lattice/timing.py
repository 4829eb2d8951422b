"""When each step of a compiled circuit runs, and how long its qubits wait."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Delay

from ...circuits.components import is_dynamic
from ...circuits.delays import SECONDS
from .chip import Chip

# No target states the wait for a measured bit to reach a gate. This is an assumption.
FEED_FORWARD_SECONDS = 0.6e-6
_NEGLIGIBLE_SECONDS = 1e-8


def delay_seconds(step: CircuitInstruction, chip: Chip) -> float:
    unit = step.operation.unit
    return step.params[0] * (chip.target.dt or 0 if unit == "dt" else SECONDS.get(unit, 0))


def _timeline(
    steps: Iterable[CircuitInstruction], physical: dict[Any, int], chip: Chip
) -> Iterator[tuple[CircuitInstruction, list[float], float, float]]:
    """Each step, run as early as it can be, with how long its qubits waited for it, its start and its end."""
    clock: dict[Any, float] = {}
    seconds = cache(chip.seconds)
    for step in steps:
        qubits, name, is_control_flow = step.qubits, step.name, step.is_control_flow()
        on, wires = tuple(map(physical.__getitem__, qubits)), qubits + step.clbits
        if is_control_flow:
            length = FEED_FORWARD_SECONDS + max(duration(block, chip, on) for block in step.operation.blocks)
        elif name == "delay":
            length = delay_seconds(step, chip)
        else:
            length = seconds(name, on)
        start = max([clock.get(wire, 0) for wire in wires], default=0)
        yield step, [start - clock.get(qubit, start) for qubit in qubits], start, start + length
        for wire in wires:
            clock[wire] = start + length
        if is_control_flow:  # the qubits idle while the condition is on its way
            clock.update(dict.fromkeys(qubits, start + length - FEED_FORWARD_SECONDS))


def duration(circuit: QuantumCircuit, chip: Chip, qubits: Sequence[int]) -> float:
    """Seconds along the longest path, with `circuit` on these qubits and every branch taken."""
    physical = dict(zip(circuit.qubits, qubits, strict=True))
    return max((end for *_, end in _timeline(circuit.data, physical, chip)), default=0)


class Timed(NamedTuple):
    """A step and its timing. `start` counts from an arbitrary moment. A `wait` is a delay that nobody asked for."""

    step: CircuitInstruction
    start: float
    seconds: float
    wait: bool = False


def scheduled(
    circuit: QuantumCircuit, chip: Chip, qubits: Sequence[int], *, fresh: bool = True
) -> list[Timed]:
    """The steps in their order, with the waits. `fresh` qubits start in |0⟩, where waiting does no harm.

    A static circuit runs as late as it can, as on IBM's devices, and a dynamic one as early as it can.
    """
    order = 1 if is_dynamic(circuit) else -1
    physical, steps = dict(zip(circuit.qubits, qubits, strict=True)), []
    for step, waits, start, end in _timeline(list(circuit.data)[::order], physical, chip):
        for qubit, wait in zip(step.qubits, waits, strict=True):
            if wait > _NEGLIGIBLE_SECONDS:
                # A little late, so that rounding cannot put it ahead of the step that it follows.
                begins = start - wait + _NEGLIGIBLE_SECONDS / 2 if order == 1 else -start
                delay = CircuitInstruction(Delay(wait, "s"), [qubit])
                steps.append(Timed(delay, begins, wait, wait=True))
        steps.append(Timed(step, start if order == 1 else -end, end - start))
    kept, touched = [], set() if fresh else set(circuit.qubits)
    for timed in steps[::order]:
        if timed.step.name not in ("delay", "barrier"):
            touched.update(timed.step.qubits)
        if timed.step.name != "delay" or timed.step.qubits[0] in touched:
            kept.append(timed)
    return kept


def with_idle_time(
    circuit: QuantumCircuit, chip: Chip, qubits: Sequence[int], *, fresh: bool = True
) -> QuantumCircuit:
    """The circuit with its waits written as delays."""
    padded = circuit.copy_empty_like()
    for timed in scheduled(circuit, chip, qubits, fresh=fresh):
        padded._append(timed.step)
    return padded


def idle_seconds(circuit: QuantumCircuit, chip: Chip, qubits: Sequence[int], *, fresh: bool) -> np.ndarray:
    """For each qubit, all that it waits between two barriers around the circuit."""
    fenced = circuit.copy_empty_like()
    fenced.barrier()
    fenced.compose(circuit, inplace=True)
    if fresh:  # a measurement ends a circuit anyway
        fenced.barrier()
    waits = np.zeros(circuit.num_qubits)
    for step, *_ in scheduled(fenced, chip, qubits, fresh=fresh):
        if step.name == "delay":
            waits[circuit.find_bit(step.qubits[0]).index] += delay_seconds(step, chip)
    return waits
