"""Recognising a compiled Clifford circuit.

Qiskit's synthesis of a gate on two qubits may leave a turn by any angle before it, and the turn that undoes it after.
Both are rounded here, which leaves the circuit's unitary as it is. The errors between them keep their rates, and only
their axes turn, by at most 45°. That is allowed only where the errors that can tell the difference are rare.
"""

from dataclasses import dataclass, replace

import numpy as np
import stim

from .fused_gates import Gate, GateList
from .pauli_images import TOLERANCE, pauli_images

_QUARTER = np.pi / 2
_MAX_UNEVENNESS = 0.01  # a few gates' worth of relaxation, and no long wait
_MAX_WEIGHT = 3  # a turn that has spread further is the user's own


@dataclass(eq=False)
class _Remainder:
    """What rounding left of a turn, moved forward to the present."""

    angle: float
    axis: stim.PauliString
    unevenness: float = 0.0  # of the errors that it has passed

    def passes(self, gate: Gate) -> bool:
        if not any(self.axis[qubit] for qubit in gate.qubits):
            return True
        if _is_diagonal(gate) and self.axis.weight == 1 and self.axis.pauli_indices("Z"):
            return True
        if gate.matrix is None:
            return False
        tableau = stim.Tableau.from_unitary_matrix(gate.matrix, endian="little")
        self.axis = self.axis.after(tableau, gate.qubits)
        if gate.errors is not None:  # depolarising is blind only to a turn within its own qubits
            within = set(self.axis.pauli_indices()) <= set(gate.qubits)
            self.unevenness += float(np.ptp(gate.errors[1:]) if within else 1 - gate.errors[0])
        return self.unevenness < _MAX_UNEVENNESS and self.axis.weight <= _MAX_WEIGHT


def _is_diagonal(gate: Gate) -> bool:
    return gate.matrix is None or np.abs(gate.matrix - np.diag(gate.matrix.diagonal())).max() < TOLERANCE


def _rounded(gate: Gate, remainders: list[_Remainder], width: int) -> Gate | None:
    """A turn about Z either takes up the remainder that has come round to its axis, or leaves one."""
    assert gate.matrix is not None
    if len(gate.qubits) > 1 or not _is_diagonal(gate):
        return None
    angle, axis = float(np.angle(gate.matrix[1, 1] / gate.matrix[0, 0])), stim.PauliString(width)
    axis[gate.qubits[0]] = "Z"
    for earlier in remainders[::-1]:
        if not earlier.axis.commutes(axis):
            break
        if earlier.axis in (axis, -axis):
            angle += earlier.angle * earlier.axis.sign.real
            remainders.remove(earlier)
            break
    kept = round(angle / _QUARTER) * _QUARTER
    if abs(angle - kept) > TOLERANCE:
        remainders.append(_Remainder(angle - kept, axis))
    return replace(gate, matrix=np.diag([1, np.exp(1j * kept)]))


def with_quarter_turns(gates: GateList) -> GateList | None:
    """The same circuit with every constant gate Clifford, or None."""
    remainders: list[_Remainder] = []
    segments: list[list[Gate]] = []
    for segment in gates.segments:
        segments.append([])
        for gate in segment:
            if gate.matrix is None or pauli_images(gate.matrix) is not None:
                if not all(remainder.passes(gate) for remainder in remainders):
                    return None
                segments[-1].append(gate)
            elif rounded := _rounded(gate, remainders, gates.width):
                if not all(each.passes(rounded) for each in remainders):
                    return None
                segments[-1].append(rounded)
            else:
                return None
    if any(each.axis.pauli_indices("XY") for each in remainders):  # turns about Z change no outcome
        return None
    return replace(gates, segments=segments)
