"""The Bell states that calibrate the measurement."""

from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

from .._limits import is_power_of_two, qubits_per_qudit
from .mixtures import entangled_pair
from .reflection import reverse_levels

_MIRROR, _CLOCK, _SHIFT = Parameter("mirror"), Parameter("clock"), Parameter("shift")
_CYCLE = Parameter("cycle_up"), Parameter("cycle_down")


@dataclass(frozen=True)
class Frame:
    """One setting of a calibrated round: whether both qudits are mirrored, and the reference state's (a, b).

    A qutrit cannot be mirrored for free, so `cycle` adds 0, 1 or 2 to the first one instead.
    """

    mirrored: bool
    a: int
    b: int
    cycle: int = 0

    def values(self, d: int) -> dict[str, float]:
        angles = {
            _MIRROR: np.pi * self.mirrored,
            _CLOCK: 2 * np.pi * self.b / d,
            _SHIFT: np.pi * (d - 1 - self.a),
            _CYCLE[0]: np.pi / 2 * (self.cycle == 1),
            _CYCLE[1]: np.pi / 2 * (self.cycle == 2),
        }
        return {parameter.name: angle for parameter, angle in angles.items()}


def frames(d: int) -> list[Frame]:
    """What an error does to a carry depends on the input, while calibration assumes one factor for every input.

    Averaging over these settings removes much of that dependence. They need d to be 3 or a power of two.
    """
    if d == 3:
        return [Frame(False, 2, 0, cycle) for cycle in range(3)]
    if d == 4:
        return [Frame(False, 3, 0), Frame(True, 3, 1), Frame(False, 2, 1), Frame(True, 2, 0)]
    return [Frame(False, d - 1, 0)] + [Frame(True, d - 1, 1)] * (d > 4 and is_power_of_two(d))


def with_frame(measurement: QuantumCircuit, d: int) -> QuantumCircuit:
    """Optionally send j → −1−j on both qudits first, which turns the outcome (a, b) into (−2−a, −b)."""
    circuit = measurement.copy_empty_like()
    if d == 3:  # or cycle the levels, by two CZ gates that the turns make into CNOTs, or leave to cancel
        circuit.x([0, 1])
        for angles in (_CYCLE, _CYCLE[::-1]):
            circuit.ry(-angles[0], 0)
            circuit.ry(-angles[1], 1)
            circuit.cz(0, 1)
            circuit.ry(angles[0], 0)
            circuit.ry(angles[1], 1)
        circuit.x([0, 1])
    else:
        circuit.rx(_MIRROR, range(2 * qubits_per_qudit(d)))
    return circuit.compose(measurement)


def framed_reference(d: int) -> QuantumCircuit:
    """`bell_reference`, with parameters that move it to the (a, b) of each frame."""
    circuit = bell_reference(d)
    for bit in range(qubits_per_qudit(d) if is_power_of_two(d) else 0):
        circuit.p(2**bit * _CLOCK, bit)
    if d == 4:  # take 1 from the second qudit
        circuit.rx(_SHIFT, 2)
        circuit.h(3)
        circuit.cp(_SHIFT, 0, 3)
        circuit.h(3)
    return circuit


def bell_reference(d: int) -> QuantumCircuit:
    """Prepare |Φ(d−1, 0)⟩ = d^{−1/2} Σ_k |k⟩|d−1−k⟩, the Bell state with the shortest circuit."""
    m = qubits_per_qudit(d)
    if d == 3:  # level 1 is its own partner, and the other two swap
        circuit = QuantumCircuit(4)
        circuit.ry(2 * np.arcsin(3**-0.5), 0)
        circuit.ry(np.pi / 4, 1)
        circuit.cx(0, 1, ctrl_state=0)
        circuit.ry(-np.pi / 4, 1)
        circuit.cx([0, 0, 1], [2, 3, 3])
        circuit.x(3)
        return circuit
    return entangled_pair(d).compose(reverse_levels(d), range(m, 2 * m))
