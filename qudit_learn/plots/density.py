"""A density matrix and its spectrum."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .canvas import BLUE, new_axes, plain, show_grid

_MAX_BARS = 32


def plot_density(density: np.ndarray, spectrum: np.ndarray, *, title: str, ax: Any = None) -> Figure:
    figure, axes = new_axes(ax, panels=3, size=(4.0, 3.8))
    limit = np.abs(density).max()
    for each, part, name in zip(axes, (density.real, density.imag), ("Re", "Im"), strict=False):
        image = show_grid(each, part.T, ("k", "j"), cmap="RdBu_r", vmin=-limit, vmax=limit)
        each.invert_yaxis()
        each.set_title(rf"{name} $\rho_{{jk}}$", fontsize="medium")
    figure.colorbar(image, ax=axes[:2], shrink=0.8)
    if len(axes) > 2:
        shown = spectrum[:_MAX_BARS]
        axes[2].bar(1 + np.arange(len(shown)), shown, color=BLUE)
        axes[2].set_yscale("symlog", linthresh=1e-4, linscale=0.3)
        axes[2].set(ylim=(0, 1.3), xlabel="eigenvalue number")
        axes[2].xaxis.set_major_locator(MaxNLocator(integer=True))
        axes[2].set_title(
            "Spectrum" if len(shown) == len(spectrum) else f"The {len(shown)} largest eigenvalues",
            fontsize="medium",
        )
    figure.suptitle(plain(title), fontsize="medium")
    return figure
