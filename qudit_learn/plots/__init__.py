"""Arrays → Matplotlib figures."""

from .phase_map import plot_amplitudes

__all__ = ["plot_amplitudes"]
