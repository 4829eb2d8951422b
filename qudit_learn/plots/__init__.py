"""Arrays → Matplotlib figures. Each function draws on `ax` if it is given, and returns the figure."""

from .comparison import plot_against_exact
from .maps import plot_bell_outcomes, plot_damping, plot_squares, plot_wigner
from .phase_map import plot_amplitudes

__all__ = [
    "plot_against_exact",
    "plot_amplitudes",
    "plot_bell_outcomes",
    "plot_damping",
    "plot_squares",
    "plot_wigner",
]
