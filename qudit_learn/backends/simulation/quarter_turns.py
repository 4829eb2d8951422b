"""Recognising a compiled Clifford circuit.

Qiskit's synthesis of a gate on two qubits may leave a turn by any angle before it, and the turn that undoes it after.
Both are rounded here, which leaves the circuit's unitary as it is. Depolarising noise between them is unchanged too.
Other errors there keep their rates, and only their axes turn, by at most 45°.
"""

from dataclasses import dataclass, replace

import numpy as np
import stim

from .fused_gates import Gate, GateList
from .pauli_images import TOLERANCE, pauli_images

_QUARTER = np.pi / 2
_MAX_UNEVENNESS = 0.01  # a few gates' worth of relaxation, and no long wait


@dataclass(eq=False)
class _Remainder:
    """What rounding left of a turn, moved forward to the present. It may pass the gates of one `pair` of qubits."""

    angle: float
    axis: stim.PauliString
    pair: set[int] | None = None
    unevenness: float = 0.0  # of the errors that it has passed

    def passes(self, gate: Gate) -> bool:
        if not any(self.axis[qubit] for qubit in gate.qubits):
            return True
        if _is_diagonal(gate) and self.axis.weight == 1 and self.axis.pauli_indices("Z"):
            return True
        if gate.matrix is None or (len(gate.qubits) == 2 and self.pair not in (None, set(gate.qubits))):
            return False
        self.unevenness += 0 if gate.errors is None else float(np.ptp(gate.errors[1:]))
        if len(gate.qubits) == 2:
            self.pair = set(gate.qubits)
        self.axis = self.axis.after(
            stim.Tableau.from_unitary_matrix(gate.matrix, endian="little"), gate.qubits
        )
        return self.unevenness < _MAX_UNEVENNESS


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
