"""Displacement operators, the Bell basis, and the transforms between ρ and its amplitudes."""

from .clifford import Clifford as Clifford
from .commutation import Commutation, commuting_partners
from .grid import grid_displacement, grid_positions
from .operators import bell_state, fourier_matrix, observable
from .operators import displacement as displacement
from .points import Points as Points
from .transforms import amplitudes_from_density, density_from_amplitudes
from .wigner import wigner_function

__all__ = [
    "Commutation",
    "amplitudes_from_density",
    "bell_state",
    "commuting_partners",
    "density_from_amplitudes",
    "fourier_matrix",
    "grid_displacement",
    "grid_positions",
    "observable",
    "wigner_function",
]
