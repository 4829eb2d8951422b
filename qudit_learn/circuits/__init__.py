"""Circuit builders. A qudit is m = ⌈log₂ d⌉ qubits, little-endian."""

from .basis_rotations import clifford_circuit, displacement_measurement
from .bell import BellMeasurement, bell_measurement
from .conjugation import conjugate
from .fourier import controlled_shift, qft
from .transpose import conjugate_from_inverse

__all__ = [
    "BellMeasurement",
    "bell_measurement",
    "clifford_circuit",
    "conjugate",
    "conjugate_from_inverse",
    "controlled_shift",
    "displacement_measurement",
    "qft",
]
