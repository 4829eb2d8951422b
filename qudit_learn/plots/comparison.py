"""Estimates against exact values."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .._switches import checks_switches
from ..errors import InputError
from .canvas import BLUE, GREY, ORANGE, new_axes, plain

_MAX_POINTS = 1500


@checks_switches
def plot_against_exact(
    values: np.ndarray,
    error_bound: np.ndarray,
    exact: np.ndarray,
    *,
    signed: bool = True,
    title: str = "",
    ax: Any = None,
) -> Figure:
    """Draw the real and imaginary part of each estimate, with its bound, against the exact value.

    If not `signed`, each estimate takes its nearer sign. Of a large map, the points that come closest to their
    bounds, or pass them, are always among those drawn.
    """
    if np.shape(values) != np.shape(exact):
        raise InputError(
            f"The estimates have shape {np.shape(values)}, but the exact values {np.shape(exact)}."
        )
    values, bounds, exact = (np.ravel(array) for array in np.broadcast_arrays(values, error_bound, exact))
    if not signed:
        values = np.where((values * exact.conj()).real < 0, -values, values)
    excess, total = np.abs(values - exact) - bounds, len(values)
    shown = np.arange(total)
    if total > _MAX_POINTS:
        order, share = np.argsort(-np.abs(exact)), _MAX_POINTS // 5
        spread = order[np.geomspace(1, total, 4 * share).astype(int) - 1]
        shown = np.union1d(np.argpartition(-excess, share)[:share], spread)
    figure, (axes, *_) = new_axes(ax, size=(4.8, 4.6))
    axes.axline((0, 0), slope=1, color=GREY, linewidth=1, zorder=0)
    for part, colour, marker, label in ((np.real, BLUE, "o", "real"), (np.imag, ORANGE, "s", "imaginary")):
        x, y = part(exact[shown]), part(values[shown])
        alpha = max(0.15, min(0.8, 6 / len(shown) ** 0.5))
        axes.vlines(x, y - bounds[shown], y + bounds[shown], color=colour, linewidth=1, alpha=alpha)
        axes.plot(x, y, marker, color=colour, markersize=4 if len(shown) < 100 else 2, label=f"{label} part")
    axes.set(
        xlabel="exact $y(q,p)$",
        ylabel="estimate, with its bound",
        aspect="equal",
        xlim=(-1.1, 1.1),
        ylim=(-1.1, 1.1),
    )
    axes.set_title(plain(title), fontsize="medium", wrap=True)
    axes.legend(
        title=f"{np.count_nonzero(excess <= 0):,} of {total:,} within bounds"
        + f"\n{len(shown):,} drawn" * (len(shown) < total),
        loc="upper left",
        fontsize="small",
        title_fontsize="small",
    )
    return figure
