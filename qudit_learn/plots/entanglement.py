"""The entropy of each cut of a chain, and the mutual information between its qudits."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .canvas import BLUE, GREY, ORANGE, new_axes, plain

_LEAST_RANGE = 0.1  # bits, so that shot noise around 0 does not fill the scale


def plot_entanglement(
    entropies: np.ndarray,
    errors: np.ndarray,
    lower_bounds: np.ndarray,
    information: np.ndarray,
    *,
    title: str,
    ax: Any,
) -> Figure:
    """An entropy of NaN is drawn as its lower bound. If that is NaN too, it was too far gone to extrapolate."""
    figure, (cuts, *others) = new_axes(ax, panels=1 + (len(entropies) > 1))
    sizes, unresolved = np.arange(1, len(entropies) + 1), ~np.isnan(lower_bounds)
    cuts.errorbar(
        sizes,
        entropies,
        np.where(np.isnan(entropies), np.nan, errors),
        fmt="o-",
        color=BLUE,
        ms=4,
        lw=0.8,
        capsize=3,
        label="value ± standard error",
    )
    if unresolved.any():
        cuts.plot(sizes[unresolved], lower_bounds[unresolved], "^", color=ORANGE, label="lower bound")
    for index, size in enumerate(sizes[np.isnan(entropies) & ~unresolved]):
        label = None if index else "too far gone"
        cuts.axvspan(size - 0.5, size + 0.5, color=GREY, alpha=0.25, lw=0, label=label)
    cuts.axhline(0, color=GREY, lw=0.8, zorder=0)
    cuts.set_ylim(top=max(cuts.get_ylim()[1], _LEAST_RANGE))
    cuts.set(xlabel="k", ylabel="Rényi-2 entropy of the first k qudits (bits)")
    cuts.set_title(plain(title), fontsize="medium", wrap=True)
    cuts.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    cuts.legend(fontsize="small")
    for pairs in others[:1]:
        top = np.nanmax(np.append(information, _LEAST_RANGE))
        image = pairs.imshow(
            information,
            cmap=colormaps["viridis"].with_extremes(bad="white"),
            vmin=0,
            vmax=top,
            origin="lower",
        )
        figure.colorbar(image, ax=pairs, label="bits")
        pairs.set(xlabel="qudit", ylabel="qudit")
        pairs.set_title("Mutual information", fontsize="medium")
        for axis in (pairs.xaxis, pairs.yaxis):
            axis.set_major_locator(MaxNLocator(integer=True))
    return figure
