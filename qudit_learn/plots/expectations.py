"""Expectation values with their error bars."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .canvas import BLUE, GREEN, ORANGE, PURPLE, VERMILION, new_axes, plain

_MAX_NAMES = 16


def plot_expectations(
    x: np.ndarray,
    values: np.ndarray,
    errors: np.ndarray,
    *,
    curves: Sequence[str],
    ticks: Sequence[str],
    xlabel: str,
    title: str,
    ax: Any,
) -> Figure:
    """One curve for each row of `values`. Either the `curves` or the `ticks` have names."""
    figure, (axes, *_) = new_axes(ax)
    styles = zip(itertools.cycle((BLUE, ORANGE, GREEN, VERMILION, PURPLE)), itertools.cycle("os^Dv<>"))
    for row, error, (colour, marker), name in zip(values, errors, styles, curves or [""], strict=False):
        line = "-" if curves and (np.diff(x) > 0).all() else ""
        axes.errorbar(
            x,
            row,
            np.where(np.isnan(row), 0, error),
            fmt=marker + line,
            color=colour,
            ms=4,
            lw=0.6,
            elinewidth=1.4,
            capsize=3,
            label=plain(name),
        )
    if 0 < len(ticks) <= _MAX_NAMES:
        axes.set_xticks(x, list(map(plain, ticks)), rotation=30, ha="right", rotation_mode="anchor")
        axes.set_xlim(-0.5, len(x) - 0.5)
    elif (x == x.round()).all():
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if 1 < len(curves) <= _MAX_NAMES:
        axes.legend(fontsize="small")
    named = plain(curves[0]) if len(curves) == 1 and not curves[0].startswith("observable") else "value"
    axes.set(xlabel=plain(xlabel), ylabel=f"{named} ± standard error")
    gone = np.count_nonzero(np.isnan(values))
    axes.set_title(
        plain(title) + f"\nNot drawn: {gone:,} too far gone to extrapolate" * bool(gone),
        fontsize="medium",
        wrap=True,
    )
    return figure
