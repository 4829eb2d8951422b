"""Displacement operators, the Bell basis, and the transforms between ρ and its amplitudes."""

from .clifford import Clifford
from .operators import bell_state, displacement, fourier_matrix, observable
from .points import Points
from .transforms import amplitudes_from_density, density_from_amplitudes
from .wigner import wigner_function

__all__ = [
    "Clifford",
    "Points",
    "amplitudes_from_density",
    "bell_state",
    "density_from_amplitudes",
    "displacement",
    "fourier_matrix",
    "observable",
    "wigner_function",
]
