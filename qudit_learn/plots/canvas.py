"""What the plots share: axes, colours, and the layout of a phase-space grid."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

# The Okabe–Ito colours, which stay distinct with every common kind of colour blindness.
BLUE, ORANGE, GREEN, VERMILION, PURPLE, GREY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#999999",
)


def new_axes(ax: Any, panels: int = 1, size: tuple[float, float] = (5.2, 4.2)) -> tuple[Figure, list[Axes]]:
    """The caller's axes, or those of a new figure."""
    if ax is not None:
        axes = list(np.ravel(ax))
        return axes[0].get_figure(root=True), axes
    import matplotlib.pyplot as plt

    figure, grid = plt.subplots(
        1, panels, figsize=(size[0] * panels, size[1]), layout="constrained", squeeze=False
    )
    return figure, list(grid[0])


def plain(text: str) -> str:
    """Keep a user's text from being read as mathematics."""
    return text.replace("$", r"\$")


def as_grid(tensor: np.ndarray) -> np.ndarray:
    """A map of n qudits as a matrix [Σ q_k d^k, Σ p_k d^k]."""
    size = tensor.shape[0] ** (tensor.ndim // 2)
    return tensor.reshape((size, size), order="F")


def show_grid(
    ax: Axes, grid: np.ndarray, names: tuple[str, str], *, n: int = 1, low: int = 0, **style: Any
) -> AxesImage:
    """Draw `grid[x, y]`, with both coordinates starting at `low`."""
    edges = (low - 0.5, low + len(grid) - 0.5)
    image = ax.imshow(
        grid.swapaxes(0, 1), origin="lower", extent=edges + edges, interpolation="none", **style
    )
    for axis, name in zip((ax.xaxis, ax.yaxis), names, strict=True):
        axis.set_label_text(f"${name}$" if n == 1 else rf"$\sum_k {name}_k\,d^k$")
        axis.set_major_locator(MaxNLocator(nbins=8, integer=True))
    return image
