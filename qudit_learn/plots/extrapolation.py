"""Values against the noise factor, with the curves that lead to no noise."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..estimators.mitigation.extrapolation import Extrapolation
from .canvas import BLUE, GREEN, GREY, ORANGE, PURPLE, VERMILION, new_axes, plain

MAX_CURVES = 10


def plot_extrapolation(curves: Mapping[str, Extrapolation], *, ylabel: str, title: str, ax: Any) -> Figure:
    """Each of the `curves` is one value, under its name. One that is too far gone has its points alone."""
    figure, (axes, *_) = new_axes(ax, size=(6.0, 4.4))
    styles = zip(itertools.cycle((BLUE, ORANGE, GREEN, VERMILION, PURPLE)), itertools.cycle("os^Dv<>"))
    handles, names = [], []
    for (name, found), (colour, marker) in zip(list(curves.items())[:MAX_CURVES], styles, strict=False):
        bars: dict[str, Any] = {"color": colour, "ms": 5, "capsize": 3}
        handles.append(axes.errorbar(found.factors, found.points, found.errors, fmt=marker, **bars))
        gone = np.isnan(found.values)
        names.append(
            plain(name) + (" (too far gone)" if gone else "" if found.fixed else " (decay not fixed)")
        )
        if not gone:
            mean, error = found.curve(at := np.linspace(0, found.factors[-1], 61))
            axes.plot(at, mean, "-" if found.fixed else "--", color=colour, lw=1)
            axes.fill_between(at, mean - error, mean + error, color=colour, alpha=0.2, lw=0)
            axes.errorbar(0, found.values, found.std_errors, fmt=marker, mfc="white", **bars)
    axes.axvline(0, color=GREY, lw=0.6, zorder=0)
    axes.legend(handles, names, fontsize="small")
    axes.set(xlabel="noise factor λ (open marks: extrapolated)", ylabel=f"{plain(ylabel)} ± standard error")
    shown = f"\nThe first {MAX_CURVES} of {len(curves):,} values" * (len(curves) > MAX_CURVES)
    axes.set_title(plain(title) + shown, fontsize="medium", wrap=True)
    return figure
