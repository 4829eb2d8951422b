"""The phase-space map."""

from typing import Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from .._switches import check_switch, checks_switches
from ..errors import InputError
from ..phase_space import Points
from ..phase_space.transforms import check_full_map, pick
from .canvas import BLUE, as_grid, lowest_index, new_axes, plain, show_grid


@checks_switches
def plot_amplitudes(
    amplitudes: np.ndarray,
    *,
    signed: bool | np.ndarray = True,
    centred: bool = True,
    title: str = "",
    ax: Any = None,
) -> Figure:
    """Draw |y(q, p)| beside arg y(q, p). The phase is white where |y| < 0.001 or the sign is open.

    Args:
        amplitudes: A full map.
        signed: False draws the phase modulo π. An array marks the points whose sign is known.
        centred: Put the origin in the middle, rather than count from 0 to d−1. For one qudit only.
        title: Text above the plot.
        ax: One axes, for the magnitude alone, or two.
    """
    if not np.ndim(signed):
        signed = check_switch("signed", np.asarray(signed).item())
    elif not np.isin(signed, (0, 1)).all():
        raise InputError("signed must be True or False, or an array with one of the two for each point.")
    amplitudes = check_full_map(amplitudes)
    d, n = amplitudes.shape[0], amplitudes.ndim // 2
    known = np.broadcast_to(True if signed is False else signed, amplitudes.shape).astype(bool)
    low = lowest_index(amplitudes, centred)
    if low:
        q, p = np.indices((d, d)).reshape(2, -1, 1) + low
        shown = Points(d, q, p)
        amplitudes, known = pick(amplitudes, shown).reshape(d, d), known[shown.index].reshape(d, d)
    grid, known = as_grid(amplitudes), as_grid(known)

    figure, axes = new_axes(ax, 2)
    image = show_grid(axes[0], np.abs(grid), ("q", "p"), n=n, low=low, cmap="viridis", vmin=0, vmax=1)
    figure.colorbar(image, ax=axes[0], label="$|y(q,p)|$")
    if len(axes) > 1:
        half = np.pi / 2 if signed is False else np.pi
        phase = np.where(
            (np.abs(grid) < 1e-3) | ~known, np.nan, (np.angle(grid) + half - 1e-9) % (2 * half) - half
        )
        # Cyclic, ordered in lightness, and cut short of white so that blank points stay distinct.
        colours = LinearSegmentedColormap.from_list(
            "phase", ["#2b1a4d", "#3d6fb6", "#9fc3d6", "#e0b25a", "#b0483a", "#2b1a4d"]
        )
        style: dict[str, Any] = {"cmap": colours, "vmin": -half, "vmax": half}
        image = show_grid(axes[1], phase, ("q", "p"), n=n, low=low, weights=np.abs(grid), **style)
        label = r"arg $y(q,p)$" + (r", modulo $\pi$" if signed is False else "")
        bar = figure.colorbar(image, ax=axes[1], label=label, ticks=[-half, 0, half])
        bar.set_ticklabels([r"$-\pi/2$", "0", r"$\pi/2$"] if signed is False else [r"$-\pi$", "0", r"$\pi$"])
    if title:
        (figure.suptitle if ax is None else axes[0].set_title)(plain(title), fontsize="medium")
    return figure


def plot_chosen_points(
    labels: list[str], values: np.ndarray, bounds: np.ndarray, *, title: str = "", ax: Any = None
) -> Figure:
    """Draw |y| with its bound, for a result that has no full map."""
    figure, (axes, *_) = new_axes(ax, size=(6.4, 4.2))
    positions = np.arange(len(labels))
    axes.errorbar(positions, np.abs(values), bounds, fmt="o", color=BLUE, capsize=3)
    if len(labels) <= 30 and max(map(len, labels)) <= 24:
        axes.set_xticks(positions, labels, rotation=45, ha="right")
        axes.set_xlabel("$(q, p)$")
    else:
        axes.set_xlabel("position in the list of points")
    axes.set(ylabel="$|y(q,p)|$", ylim=(0, 1.1), title=plain(title))
    return figure
