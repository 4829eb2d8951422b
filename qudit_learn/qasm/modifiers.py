"""inv @, pow @, ctrl @ and negctrl @, applied to a list of steps."""

from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import CU3Gate, GlobalPhaseGate, PhaseGate, UnitaryGate, XGate
from qiskit.quantum_info import Operator

from ..circuits.flattening import check_gate_count
from .problems import Notes, unsupported
from .standard_gates import Step

_WIDEST_MATRIX = 10
_MOST_REPEATS = 64


def inverse(steps: list[Step]) -> list[Step]:
    return [(gate.inverse(), on) for gate, on in reversed(steps)]


def _without_cu(step: Step) -> list[Step]:
    """Qiskit loses the fourth angle of cu when it inverts a controlled one."""
    gate, on = step
    if gate.name != "cu":
        return [step]
    return [(PhaseGate(gate.params[3]), on[:1]), (CU3Gate(*gate.params[:3]), on)]


def controlled(steps: list[Step], count: int, negative: bool) -> list[Step]:
    """The controls come first."""
    controls = tuple(range(count))
    flips: list[Step] = [(XGate(), (qubit,)) for qubit in controls if negative]
    out: list[Step] = []
    for gate, on in (part for step in steps for part in _without_cu(step)):
        if on:
            out.append((gate.control(count, annotated=False), controls + tuple(count + k for k in on)))
        else:
            phase = PhaseGate(gate.params[0])
            out.append((phase.control(count - 1, annotated=False) if count > 1 else phase, controls))
    return [*flips, *out, *flips]


def repeats(exponent: float, width: int) -> int | None:
    """How often the gate is repeated, or None if its matrix is raised to the power."""
    if exponent % 1 or (abs(exponent) > _MOST_REPEATS and width <= _WIDEST_MATRIX):
        return None
    return abs(int(exponent))


def power(steps: list[Step], exponent: float, width: int, notes: Notes) -> list[Step]:
    if (count := repeats(exponent, width)) is not None:
        check_gate_count(count * len(steps))
        return (steps if exponent > 0 else inverse(steps)) * count
    if width > _WIDEST_MATRIX or any(gate.is_parameterized() for gate, _ in steps):
        raise unsupported(
            f"this power of a gate that has an open angle or over {_WIDEST_MATRIX} qubits", "Write it out."
        )
    matrix = _principal_power(_matrix(steps, width), exponent)
    if not width:
        return [(GlobalPhaseGate(float(np.angle(matrix[0, 0]))), ())]
    if len(steps) == 1 and width <= 2:
        scaled = [(steps[0][0].power(exponent), steps[0][1])]
        if np.allclose(_matrix(scaled, width), matrix, rtol=0, atol=1e-9 + 1e-14 * abs(exponent)):
            return scaled  # a rotation stays a rotation
        notes.add(
            "power",
            "a fractional power is taken of the gate's matrix, with phases in (−π, π], as the specification "
            "has it. Qiskit scales the angle instead. If you mean that, write the scaled angle.",
        )
    return [(UnitaryGate(matrix), tuple(range(width)))]


def _matrix(steps: list[Step], width: int) -> Any:
    circuit = QuantumCircuit(width)
    for gate, on in steps:
        if on:
            circuit.append(gate, on)
        else:
            circuit.global_phase += gate.params[0]
    return Operator(circuit).data


def _principal_power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    from scipy.linalg import schur

    diagonal, basis = schur(matrix, output="complex")
    phases = np.angle(np.diag(diagonal))
    phases[phases < 1e-10 - np.pi] = np.pi  # rounding must not decide the side of the cut
    return (basis * np.exp(1j * exponent * phases)) @ basis.conj().T
