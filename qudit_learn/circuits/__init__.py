"""Circuit builders. A qudit is m = ⌈log₂ d⌉ qubits, little-endian."""

from .bell import BellMeasurement, bell_measurement
from .conjugation import conjugate
from .fourier import controlled_shift, qft

__all__ = ["BellMeasurement", "bell_measurement", "conjugate", "controlled_shift", "qft"]
