"""Maps of one real quantity: Bell outcomes, squares, damping and the Wigner function."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from .._limits import check_map
from .._switches import checks_switches
from ..errors import InputError
from ..estimators.squares import histogram
from ..phase_space.transforms import check_full_map
from ..phase_space.wigner import mode_wigner
from ..records import BellRecord
from .canvas import GREY, as_grid, lowest_index, new_axes, on_preparation, plain, show_grid

_MAX_PLAIN_SIDE = 48  # past it, a single cell is hard to spot


def _draw(
    tensor: np.ndarray, names: tuple[str, str], label: str, centred: bool, title: str, ax: Any, **style: Any
) -> tuple[Figure, Any]:
    low = lowest_index(tensor, centred)
    figure, (axes, *_) = new_axes(ax)
    image = show_grid(
        axes, np.roll(as_grid(tensor), -low, (0, 1)), names, n=tensor.ndim // 2, low=low, **style
    )
    figure.colorbar(image, ax=axes, label=label)
    axes.set_title(plain(title), fontsize="medium", wrap=True)
    return figure, axes


@checks_switches
def plot_bell_outcomes(
    record: BellRecord, *, centred: bool = False, title: str = "", ax: Any = None
) -> Figure:
    """Draw how often each outcome (a, b) occurred."""
    if not isinstance(record, BellRecord):
        raise InputError(
            f"Expected a BellRecord, not a {type(record).__name__}. Use bell_sample or result.record."
        )
    check_map(record.d, record.n)
    counts = np.moveaxis(histogram(record), range(record.n), range(record.n, 2 * record.n))
    if record.conditions:
        title = (title + on_preparation(record.conditions)).lstrip("\n")
    return _draw(counts, ("a", "b"), "shots", centred, title, ax, cmap="cividis", vmin=0, average=True)[0]


@checks_switches
def plot_squares(squares: np.ndarray, *, centred: bool = True, title: str = "", ax: Any = None) -> Figure:
    """Draw |y²| on a scale that leaves out the origin, where it is always 1. A large map has its peak ringed."""
    sizes = np.abs(check_full_map(squares))
    sizes.flat[0] = 0
    figure, axes = _draw(
        sizes, ("q", "p"), "$|y(q,p)^2|$, off the origin", centred, title, ax, cmap="viridis", vmin=0
    )
    grid, low = as_grid(sizes), lowest_index(sizes, centred)
    if len(grid) > _MAX_PLAIN_SIDE:
        peaks = (np.argwhere(grid >= grid.max() * (1 - 1e-6))[:2] - low) % len(grid) + low
        axes.plot(*peaks.T, "o", markersize=14, markerfacecolor="none", markeredgecolor="white")
    return figure


@checks_switches
def plot_damping(
    damping: np.ndarray,
    flagged: np.ndarray | None = None,
    *,
    centred: bool = True,
    title: str = "",
    ax: Any = None,
) -> Figure:
    """Draw the share |f| of each point's signal that survives the measurement. Flagged points are grey."""
    sizes = np.abs(check_full_map(damping))
    lost = np.broadcast_to(False if flagged is None else flagged, sizes.shape)
    figure, axes = _draw(
        np.where(lost, np.nan, sizes),
        ("q", "p"),
        "signal that survives, $|f(q,p)|$",
        centred,
        title,
        ax,
        cmap=colormaps["magma"].with_extremes(bad=GREY),
        vmin=np.floor(20 * sizes[~lost].min(initial=0.95)) / 20,
        vmax=1,
    )
    if lost.any():
        axes.legend(handles=[Patch(color=GREY, label="flagged")], loc="upper right", fontsize="small")
    return figure


@checks_switches
def plot_wigner(values: np.ndarray, *, centred: bool = True, title: str = "", ax: Any = None) -> Figure:
    """Draw a Wigner function, red where it is negative. For even d the grid is doubled, and so are its labels.

    On a periodic grid, each feature has three ghosts half a grid away.
    """
    values = check_full_map(values).real
    peak, names = np.abs(values).max(), ("x", "k") if len(values) % 2 else ("2x", "2k")
    return _draw(values, names, "$W(x,k)$", centred, title, ax, cmap="RdBu", vmin=-peak, vmax=peak)[0]


def plot_mode_wigner(density: np.ndarray, *, title: str = "", ax: Any = None) -> Figure:
    """Draw the Wigner function of one qudit as a mode, over x and p, red where it is negative."""
    axis, values = mode_wigner(density)
    figure, (axes, *_) = new_axes(ax)
    peak, half = np.abs(values).max(), (axis[1] - axis[0]) / 2
    edges = (axis[0] - half, axis[-1] + half)
    image = axes.imshow(values.T, origin="lower", extent=edges + edges, cmap="RdBu", vmin=-peak, vmax=peak)
    figure.colorbar(image, ax=axes, label="$W(x,p)$")
    axes.set(xlabel="$x$", ylabel="$p$")
    axes.set_title(plain(title), fontsize="medium", wrap=True)
    return figure
