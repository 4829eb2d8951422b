"""What the plots share: axes, colours, and the layout of a phase-space grid."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

from ..errors import InputError
from ..records.conditions import MIN_SURVIVAL, Conditions

# The Okabe–Ito colours, which stay distinct with every common kind of colour blindness.
BLUE, ORANGE, GREEN, VERMILION, PURPLE, GREY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#999999",
)


_MAX_CELLS = 300  # along a side: about one for each pixel of a panel


class _Figure(Figure):
    def _repr_mimebundle_(self, **options: Any) -> dict[str, Any]:
        """Once a notebook shows it as a cell's value, keep pyplot from showing it a second time."""
        import matplotlib.pyplot as plt

        plt.close(self)
        return {}


def new_axes(ax: Any, panels: int = 1, size: tuple[float, float] = (5.2, 4.2)) -> tuple[Figure, list[Axes]]:
    """The caller's axes, or those of a new figure."""
    if ax is not None:
        axes = list(np.ravel(ax))
        if not axes or not all(isinstance(each, Axes) for each in axes):
            raise InputError(
                f"ax must be Matplotlib axes, not a {type(ax).__name__}. Make some with plt.subplots."
            )
        return axes[0].get_figure(root=True), axes
    import matplotlib.pyplot as plt

    figure, grid = plt.subplots(
        1,
        panels,
        figsize=(size[0] * panels, size[1]),
        layout="constrained",
        squeeze=False,
        FigureClass=_Figure,
    )
    return figure, list(grid[0])


def plain(text: str) -> str:
    """Keep a user's text from being read as mathematics."""
    return text.replace("$", r"\$")


def on_preparation(conditions: Conditions) -> str:
    """Further lines for a title, since a plot travels without its caveats. A well prepared state needs none."""
    lines, survival = [], conditions.survival
    if survival is not None and survival < MIN_SURVIVAL:
        share = f"Only {survival:.0%}" if survival >= 0.01 else "Under 1%"
        lines.append(f"{share} of the state survives its preparation")
    if conditions.extrapolated:
        lines.append("Extrapolated to no noise")
    elif (conditions.noise_factor or 1) > 1:
        lines.append(f"With {conditions.noise_factor:g} times the preparation's noise")
    return "".join(f"\n{line}" for line in lines)


def lowest_index(tensor: np.ndarray, centred: bool) -> int:
    return -((len(tensor) - 1) // 2) if centred and tensor.ndim == 2 else 0


def as_grid(tensor: np.ndarray) -> np.ndarray:
    """A map of n qudits as a matrix [Σ q_k d^k, Σ p_k d^k]."""
    size = tensor.shape[0] ** (tensor.ndim // 2)
    return tensor.reshape((size, size), order="F")


def _blocks(grid: np.ndarray, size: int, fill: float) -> np.ndarray:
    count = -(-len(grid) // size)
    padded = np.pad(grid.astype(float), (0, count * size - len(grid)), constant_values=fill)
    return padded.reshape(count, size, count, size).swapaxes(1, 2).reshape(count, count, -1)


def show_grid(
    ax: Axes,
    grid: np.ndarray,
    names: tuple[str, str],
    *,
    n: int = 1,
    low: int = 0,
    weights: np.ndarray | None = None,
    average: bool = False,
    **style: Any,
) -> AxesImage:
    """Draw `grid[x, y]`, with both coordinates starting at `low`. NaN is blank.

    With more cells than pixels, a lone peak could fall between them. So each block of cells shows its `average`,
    or else its cell of the largest weight, which is by default the largest in size.
    """
    side, size = len(grid), -(-len(grid) // _MAX_CELLS)
    if size > 1 and average:
        grid = np.nanmean(_blocks(grid, size, np.nan), axis=-1)
    elif size > 1:
        leaders = _blocks(np.nan_to_num(np.abs(grid)) if weights is None else weights, size, -1).argmax(
            axis=-1
        )
        grid = np.take_along_axis(_blocks(grid, size, np.nan), leaders[..., None], axis=-1)[..., 0]
    edges, limits = (low - 0.5, low + size * len(grid) - 0.5), (low - 0.5, low + side - 0.5)
    image = ax.imshow(grid.T, origin="lower", extent=edges + edges, interpolation="none", **style)
    ax.set(xlim=limits, ylim=limits)
    for axis, name in zip((ax.xaxis, ax.yaxis), names, strict=True):
        axis.set_label_text(f"${name}$" if n == 1 else rf"$\Sigma_i\,{name}_i\,d^i$")
        axis.set_major_locator(MaxNLocator(nbins=8, integer=True))
    return image
